"""Learn a joint from its ordinary curves, without labels."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.analysis import COLUMN
from tqml.analysis.axes import AXES, Axes, analyse_on
from tqml.analysis.intent import is_loosening, usual_intent
from tqml.errors import InputError, ModelError
from tqml.learning.baseline.band import Band
from tqml.learning.baseline.describing import describe
from tqml.learning.baseline.detector import Detector, combined, scales_of, witnesses
from tqml.learning.baseline.injection import Example, Injected, inject, injections_for
from tqml.learning.baseline.kinds import Choice, Kind
from tqml.learning.baseline.model import Baseline
from tqml.learning.baseline.naming import GROSS, Namer, moves_of
from tqml.learning.baseline.pattern import ENOUGH_CURVES, Pattern
from tqml.learning.baseline.sorting import sort
from tqml.learning.baseline.threshold import gross_threshold, threshold
from tqml.learning.baseline.usual import Usual, usual_of
from tqml.learning.defects.general import general_probabilities
from tqml.learning.folds import even_folds
from tqml.progress import Progress
from tqml.verdict import GOOD_LABEL

LEAST_CURVES = 5  # for a provisional baseline
MIN_CURVES = ENOUGH_CURVES  # for a false-alarm rate
_FOLDS = 5
_TREES_PER_FOLD = 10
_LEAST_INJECTIONS = 6
# The general model is wrong about a joint if it is this sure of a defect in this share of curves.
_SURE, _COMMON = 0.8, 0.2
_SAMPLE = 200


class Kinds(NamedTuple):
    """Sorted curves, as analysed on the axes that they share."""

    kinds: list[Kind]
    kept: list[list[Example]]
    axes: list[str]
    injected: Injected | None
    notes: list[str]


class Fitted(NamedTuple):
    baseline: Baseline
    kinds: list[Kind]
    notes: list[str]
    # By `Example.number`, for each curve that was kept: a baseline that has not seen its group.
    unseen: dict[int, Baseline]


def find(
    examples: Sequence[Example], choices: Sequence[Choice], suspects: Collection[int], rate: float
) -> Kinds:
    notes: list[str] = []
    axes, examples = _on_common_axes(examples, notes)
    groups, injected, more = sort(examples, suspects, rate, np.random.default_rng(0))
    kinds = describe(groups, choices)
    kept = [group.members for group, kind in zip(groups, kinds, strict=True) if kind.is_kept]
    if not kinds[0].is_kept:
        injected, more = None, []
    return Kinds(kinds, sorted(kept, key=lambda part: -len(part)), axes, injected, notes + more)


def fit_baseline(
    examples: Sequence[Example],
    rate: float,
    progress: Progress,
    choices: Sequence[Choice] = (),
    suspects: Collection[int] = (),
    cross_fit: bool = False,
) -> Fitted:
    """Learn from `LEAST_CURVES` or more ordinary curves, for a false-alarm ``rate``."""
    progress("Finding the kinds of curve", 0, None)
    kinds, kept, axes, injected, notes = find(examples, choices, suspects, rate)
    good = [example for part in kept for example in part]
    # Sorting alone never ends a training: among a handful, it cannot be that sure.
    if len(good) < (LEAST_CURVES if any(kind.is_chosen for kind in kinds) else 2):
        raise ModelError(
            f"a baseline takes {LEAST_CURVES} good curves, and the kinds that are kept hold "
            f"{len(good)}. Keep more kinds, or add curves."
        )
    progress("Injecting faults", 0, None)
    patterns = _patterns(kept, ())
    parts = _injected(kept, patterns, injected, np.random.default_rng(1))
    progress("Learning the joint", 0, None)
    folds = even_folds([example.group for example in good], min(_FOLDS, len(good)))
    held = [[good[i].number for i in np.flatnonzero(folds == k)] for k in range(folds.max() + 1)]
    moves = moves_of(list(zip(parts, patterns, strict=True)))
    trees = _TREES_PER_FOLD * (2 if cross_fit or len(good) > _SAMPLE else 1)
    namers = Namer.fit_each(good, Injected.joined(parts), moves, held, trees)
    others = [_patterns(kept, set(indexes), patterns) for indexes in held]
    rows = np.array(
        [witnesses(others[k], namers[k], e.analysis)[0] for e, k in zip(good, folds, strict=True)]
    )
    # A few curves that lack it must not cost the promise that 30 were given for.
    is_provisional = len(examples) < MIN_CURVES or len(good) < MIN_CURVES * 2 // 3
    scales = scales_of(rows)
    scores = np.array([combined(row, scales) for row in rows.tolist()])

    def limits(some: list[float]) -> tuple[list[float], float]:
        some.sort()
        return some, gross_threshold(some) if is_provisional else threshold(some, rate)

    usual = usual_of(np.array([example.analysis.values for example in good]))
    ordered, limit = limits(scores.tolist())
    baseline = Baseline(
        axes=axes,
        usual=usual,
        band=Band.fit([example.analysis for example in good]),
        detector=Detector(patterns, Namer.joined(namers), scales),
        scores=ordered,
        threshold=limit,
        false_alarms_by_general=_seen_by_general(good, patterns[0], notes),
        needs=_needs(good, usual) if len(axes) > 1 else {},
        is_provisional=is_provisional,
    )
    unseen: dict[int, Baseline] = {}
    for k, indexes in enumerate(held if cross_fit else ()):
        ordered, limit = limits(scores[folds != k].tolist())
        detector = Detector(others[k], namers[k], scales)
        blind = replace(baseline, detector=detector, scores=ordered, threshold=limit)
        unseen |= dict.fromkeys(indexes, blind)
    return Fitted(baseline, kinds, notes + _promise(baseline, rate), unseen)


def _patterns(
    kept: Sequence[Sequence[Example]], held: Collection[int], whole: Sequence[Pattern] = ()
) -> list[Pattern]:
    """Fit each kind without the ``held`` curves. One that they use up is taken from ``whole``."""
    patterns: list[Pattern] = []
    for i, part in enumerate(kept):
        if analyses := [example.analysis for example in part if example.number not in held]:
            intent = whole[i].intent if whole else usual_intent(analyses[:_SAMPLE])
            patterns.append(Pattern.fit(analyses, intent, patterns[0] if patterns else None))
        else:
            patterns.append(whole[i])
    return patterns


def _injected(
    kept: Sequence[Sequence[Example]],
    patterns: Sequence[Pattern],
    made: Injected | None,
    rng: Generator,
) -> list[Injected]:
    """Return each kind's faults. Those that were ``made`` for sorting serve again."""
    total, parts = sum(map(len, kept)), []
    for part, pattern in zip(kept, patterns, strict=True):
        if made and len((own := made.made_from(part)).labels):
            parts.append(own)
        else:
            each = max(injections_for(total) * len(part) // total, _LEAST_INJECTIONS)
            parts.append(inject(part, pattern, each, rng))
    return parts


def _promise(baseline: Baseline, rate: float) -> list[str]:
    count = baseline.count
    if baseline.is_provisional:
        return [
            f"This baseline is provisional: from {count} good curves it flags only gross "
            f"departures, and promises no false-alarm rate. Train again with {MIN_CURVES} or more."
        ]
    if rate >= 1 / (count + 1):
        return []
    return [
        f"{count} good curves can promise a false-alarm rate of {100 / (count + 1):.2g} %, not the "
        f"{100 * rate:g} % asked, which takes {math.ceil(1 / rate - 1):,}. The limit is set by "
        "extrapolation."
    ]


def _on_common_axes(
    examples: Sequence[Example], notes: list[str]
) -> tuple[list[str], list[Example]]:
    """Return the axes that nearly all curves have, and the curves as analysed on those."""
    have = [Axes.of(example.analysis).names for example in examples]
    counts = Counter(axis for axes in have for axis in axes)
    axes = [axis for axis in AXES if counts[axis] >= 0.9 * len(have)]
    axes = axes or [max(AXES, key=lambda axis: counts[axis])]
    kept = []
    for example, own in zip(examples, have, strict=True):
        try:
            if set(axes) <= set(own):
                analysis = analyse_on(axes, example.curve, example.analysis)
                kept.append(example._replace(analysis=analysis))
        except InputError:  # that axis alone does not advance
            continue
    if not kept:
        raise ModelError("neither angle nor time advances in enough of these curves")
    if lacking := len(examples) - len(kept):
        notes.append(f"Left out of the baseline for lack of {' or '.join(axes)}: {lacking}.")
    return axes, kept


def _seen_by_general(good: Sequence[Example], main: Pattern, notes: list[str]) -> list[str]:
    """Return the defects that the general model sees in many of the good curves."""
    sample = [example.analysis for example in good[:: 1 + len(good) // _SAMPLE]]
    counts = Counter(
        name
        for analysis in sample
        for name, p in general_probabilities(analysis).items()
        if p > _SURE and name != GOOD_LABEL and not is_loosening(analysis)
    )
    common = sorted(name for name, count in counts.items() if count > _COMMON * len(sample))
    learned = {
        "angle": "are driven to an angle, with no final rise",
        "yield": "go into yield",
        "break_off": "end with a head that breaks off",
        "loosening": "are loosenings",
    }
    if main.intent in learned:
        notes.append(f"Most of these curves {learned[main.intent]}. That now counts as good.")
    elif shown := [name for name in common if name in (*GROSS, "cracked_boss", "misalignment")]:
        notes += [
            f"To the general model, {100 * counts[name] / len(sample):.0f} % of the kept curves "
            f"show {name}. So many are taken to be usual for this joint: if they are not, train "
            "without them."
            for name in shown
        ]
    return common


def _needs(good: Sequence[Example], usual: dict[str, Usual]) -> dict[str, list[str]]:
    """Return, for each axis, the features that move by half a deviation or more without it."""
    sample, needs = good[:: 1 + len(good) // MIN_CURVES], {}
    for lost, kept in (AXES, AXES[::-1]):
        moved = np.full((len(sample), len(COLUMN)), np.inf)
        for row, (curve, analysis, *_) in zip(moved, sample, strict=True):
            try:
                row[:] = np.abs(analyse_on([kept], curve, analysis).values - analysis.values)
            except InputError:
                continue
        needs[lost] = [
            name
            for name, spread in usual.items()
            if np.mean(moved[:, COLUMN[name]] < spread.sd / 2) < 0.8
        ]
    return needs
