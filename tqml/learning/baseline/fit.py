"""Learn a joint from its ordinary curves, without labels."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from tqml.analysis import COLUMN, Analysis, analyse
from tqml.analysis.axes import AXES, Axes, analyse_on
from tqml.analysis.catalogue import FEATURES
from tqml.analysis.intent import is_loosening
from tqml.curve import Curve, Floats
from tqml.errors import InputError
from tqml.learning.baseline.band import Band
from tqml.learning.baseline.model import (
    ODDITY,
    Baseline,
    Usual,
    strangeness,
)
from tqml.learning.baseline.novelty import Novelty, least_deviation
from tqml.learning.defects import fault_injection
from tqml.learning.defects.editable_curve import EditableCurve
from tqml.learning.defects.general import general_probabilities
from tqml.learning.defects.model import RATIOS, DefectModel
from tqml.learning.folds import even_folds
from tqml.progress import Progress
from tqml.verdict import GOOD_LABEL

MIN_CURVES = 30
_FOLDS = 4
_PER_FAULT = 200
_MOST_GOOD_ROWS = 1200
# Trees with few rows in a leaf would learn the few bad curves among the good ones by heart.
_XGBOOST = {
    "max_depth": 5,
    "eta": 0.3,
    "min_child_weight": 2,
    "colsample_bytree": 0.35,
    "max_bin": 48,
    "seed": 0,
}
_ROUNDS = 30
_BLUR = 0.4
# No good joint does these now and then, however many of them are among its curves.
_GROSS = {"stripped_thread", "screw_fracture", "bit_slip", "no_seating", "already_tightened"}
_FENCE = 4.0
_MOST_STRAYS = 0.2


class Example(NamedTuple):
    curve: Curve
    analysis: Analysis
    group: str  # curves of one group are never on both sides of a split


def fit_baseline(
    examples: Sequence[Example], false_alarm_rate: float, progress: Progress
) -> tuple[Baseline, list[str]]:
    """Return the baseline of `MIN_CURVES` or more ordinary curves, and notes for the user."""
    rng, notes = np.random.default_rng(0), list[str]()
    axes, examples = _on_common_axes(examples, notes)
    named = [_named_by_general(example.analysis) for example in examples]
    common = [name for name, n in Counter(named).items() if n > _MOST_STRAYS * len(examples)]
    is_stray = np.array([name in _GROSS and name not in common for name in named])
    is_stray[~is_stray] = _far_off(
        [e for e, stray in zip(examples, is_stray, strict=True) if not stray]
    )
    good = [example for example, stray in zip(examples, is_stray, strict=True) if not stray]
    values = np.array([example.analysis.values for example in good])
    usual = _usual(values)

    rows, labels, sources = _injected(good, usual, rng, progress)
    inputs = [n for n, f in FEATURES.items() if not f.is_position and _is_shape(f.unit, axes)]

    def fit(use: NDArray[np.bool_]) -> tuple[Novelty, DefectModel]:
        chosen = use[sources]
        return Novelty.fit(values[use]), DefectModel.fit(
            [*inputs, *RATIOS],
            _blurred(rows[chosen], values[use], rng),
            labels[chosen].tolist(),
            good=GOOD_LABEL,
            good_weight=0.5,
            rounds=_ROUNDS,
            **_XGBOOST,
        )

    folds, scores = even_folds([example.group for example in good], _FOLDS), list[float]()
    for fold in range(_FOLDS):
        progress("Learning the joint", fold, _FOLDS + 1)
        novelty, defects = fit(folds != fold)
        scores += [strangeness(novelty, v, defects.margins(v)) for v in values[folds == fold]]
    progress("Learning the joint", _FOLDS, _FOLDS + 1)
    novelty, defects = fit(folds >= 0)
    scores.sort()

    for name in sorted(_GROSS.intersection(common)):
        notes.append(
            f"To the general model, {named.count(name)} of these curves show {name}. So many are "
            "taken to be usual for this joint: if they are not, train without them."
        )
    if is_stray.any():
        names = [examples[i].curve.id or f"number {i + 1}" for i in np.flatnonzero(is_stray)]
        shown = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
        notes.append(f"Left out of the baseline as unlike the rest: {len(names)} ({shown}).")
    if false_alarm_rate < 1 / (len(scores) + 1):
        notes.append(
            f"{len(scores)} good curves can promise a false-alarm rate of "
            f"{100 / (len(scores) + 1):.2g} %, not the {100 * false_alarm_rate:g} % asked, which "
            f"takes {math.ceil(1 / false_alarm_rate - 1):,}. The limit is set by extrapolation."
        )
    baseline = Baseline(
        axes=axes,
        usual=usual,
        band=Band.fit([example.analysis for example in good]),
        novelty=novelty,
        defects=defects,
        scores=scores,
        threshold=_threshold(scores, false_alarm_rate),
        false_alarms_by_general=[name for name in common if name != GOOD_LABEL],
        needs=_needs(good, usual) if len(axes) > 1 else {},
    )
    return baseline, notes


def _on_common_axes(
    examples: Sequence[Example], notes: list[str]
) -> tuple[list[str], list[Example]]:
    """Return the axes that nearly all curves have, and the curves as analysed on those."""
    have = [Axes.of(example.analysis).names for example in examples]
    counts = Counter(axis for axes in have for axis in axes)
    axes = [axis for axis in AXES if counts[axis] >= 0.9 * len(have)]
    axes = axes or [counts.most_common(1)[0][0]]
    kept = [
        example
        if own == axes
        else example._replace(analysis=analyse_on(axes, example.curve, example.analysis))
        for example, own in zip(examples, have, strict=True)
        if set(axes) <= set(own)
    ]
    if lacking := len(examples) - len(kept):
        notes.append(f"Left out of the baseline for lack of {' or '.join(axes)}: {lacking}.")
    return axes, kept


def _named_by_general(analysis: Analysis) -> str:
    if is_loosening(analysis):
        return GOOD_LABEL
    probabilities = general_probabilities(analysis)
    return next((name for name, p in probabilities.items() if p > 0.8), GOOD_LABEL)


def _is_shape(unit: str, axes: list[str]) -> bool:
    """Tell whether injection gives such features as a real fault would; times it only guesses."""
    return "angle_deg" not in axes or unit not in ("s", "rpm", "N·m/s")


def _far_off(examples: Sequence[Example]) -> NDArray[np.bool_]:
    """Mark the curves that lie far beyond the scatter of the rest."""
    values = np.array([example.analysis.values for example in examples])
    novelty = Novelty.fit(values)
    far = np.array([novelty.remoteness(row) for row in values])
    median, upper = np.percentile(far, (50, 75))
    return far > median + _FENCE * max(1.48 * (upper - median), 1.0)


def _usual(values: Floats) -> dict[str, Usual]:
    usual, peak_nm = {}, float(np.median(values[:, COLUMN["peak_torque_nm"]]))
    for name, column in zip(FEATURES, values.T, strict=True):
        column = column[~np.isnan(column)]
        if 2 * len(column) >= len(values):
            low, lower, median, upper, high = np.percentile(column, (1, 16, 50, 84, 99)).tolist()
            sd = max((upper - lower) / 2, least_deviation(name, median, peak_nm))
            usual[name] = Usual(median, sd, low, high)
    return usual


def _possible_faults(usual: dict[str, Usual]) -> dict[str, fault_injection.Fault]:
    def median(name: str) -> float:
        return usual[name].median if name in usual else 0.0

    chosen = [fault_injection.oddity, fault_injection.bit_slip]
    if "clamping_share" in usual and "tail_share" not in usual:
        chosen += [
            fault_injection.stripped_thread,
            fault_injection.screw_fracture,
            fault_injection.cracked_boss,
        ]
        chosen += [fault_injection.high_friction, fault_injection.low_friction]
        if "plateau_share" not in usual:
            chosen.append(fault_injection.yielded)
        if "prevailing_torque_nm" in usual:
            chosen += [
                fault_injection.no_seating,
                fault_injection.early_seating,
                fault_injection.already_tightened,
            ]
            chosen.append(fault_injection.cross_threading)
            if not 0 < median("rundown_angle_deg") < 500:
                chosen.append(fault_injection.misalignment)
            if median("rundown_torque_nm") > 0.08 * median("peak_torque_nm"):
                chosen.append(fault_injection.reused_thread)
    return {fault.__name__: fault for fault in chosen}


def _injected(
    good: Sequence[Example], usual: dict[str, Usual], rng: Generator, progress: Progress
) -> tuple[Floats, NDArray[np.str_], NDArray[np.int64]]:
    """Return features and classes of good and spoiled curves, and which curve each came from."""
    order = rng.permutation(len(good))[:_MOST_GOOD_ROWS].tolist()
    made = [(good[i].analysis.values, GOOD_LABEL, i) for i in order]
    editables = {
        i: EditableCurve.of(good[i].curve, good[i].analysis) for i in order[: 2 * _PER_FAULT]
    }
    plan = [(GOOD_LABEL, None)] * 2 + [*_possible_faults(usual).items()]
    # The subtle ones come in the most forms.
    plan += [step for step in plan if step[0] in ("cracked_boss", "misalignment")]
    plan += [(ODDITY, fault_injection.oddity), (ODDITY, fault_injection.late_seating)]
    for done, (label, fault) in enumerate(plan):
        progress("Injecting faults", done, len(plan))
        for i in rng.choice(list(editables), _PER_FAULT).tolist():
            editable = fault_injection.unchanged(editables[i], rng)
            try:
                made.append(
                    (
                        analyse((fault(editable, rng) if fault else editable).curve()).values,
                        label,
                        i,
                    )
                )
            except InputError:  # too little of a short curve is left
                continue
    rows, labels, sources = zip(*made, strict=True)
    return np.array(rows), np.array(labels), np.array(sources)


def _blurred(rows: Floats, good: Floats, rng: Generator) -> Floats:
    """Add differences between good curves, so that trees do not fence in the few they have seen."""
    first, second = rng.choice(good, (2, len(rows)))
    return rows + _BLUR * np.nan_to_num(first - second)


def _threshold(scores: list[float], rate: float) -> float:
    """Return a score past which a p-value is at most ``rate``.

    The highest one or two scores are a matter of luck, and may not even reach the rate. There,
    go at least as far as an exponential tail would.
    """
    rank = int(rate * (len(scores) + 1) + 1e-9)
    if rank > 2:
        return scores[-rank]
    tail = scores[-max(len(scores) // 4, 2) :]
    decay = sum(score - tail[0] for score in tail) / (len(tail) - 1)
    return max(scores[-max(rank, 1)], tail[0] + decay * math.log(len(tail) / len(scores) / rate))


def _needs(good: Sequence[Example], usual: dict[str, Usual]) -> dict[str, list[str]]:
    """Return, for each axis, the features that move by half a deviation or more without it."""
    sample, needs = good[:: 1 + len(good) // MIN_CURVES], {}
    for lost, kept in (AXES, AXES[::-1]):
        moved = np.abs(
            [analyse_on([kept], e.curve, e.analysis).values - e.analysis.values for e in sample]
        )
        needs[lost] = [
            name
            for name, spread in usual.items()
            if np.mean(moved[:, COLUMN[name]] < spread.sd / 2) < 0.8
        ]
    return needs
