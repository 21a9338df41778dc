"""Which defect a curve resembles, and whether that defect explains it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import COLUMN, Analysis
from tqml.compiled import compiled
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.baseline.cracks import DROPS, find_crack
from tqml.learning.baseline.injection import Example, Injected
from tqml.learning.baseline.novelty import PHASE_FEATURES
from tqml.learning.baseline.pattern import Pattern, compared_features
from tqml.learning.baseline.usual import Usual, are_common, percentiles
from tqml.learning.defects.model import RATIOS, columns_of
from tqml.learning.forest import Forest
from tqml.verdict import GOOD_LABEL

# After these, the joint holds nothing, and what the tool does next is no part of the defect.
GROSS = ("stripped_thread", "screw_fracture", "bit_slip", "no_seating", "already_tightened")
FRICTION = ("high_friction", "low_friction")
_GRADIENTS = ("clamping_gradient_nm_per_deg", "clamping_rate_nm_per_s")
_RUNDOWNS = ("rundown_angle_deg", "rundown_duration_s")
# One of a defect's signs must lie above (+) or below (-) the range of the good curves.
_SIGNS = {
    "stripped_thread": ["+collapse_ratio"],
    "screw_fracture": ["+collapse_ratio"],
    "cracked_boss": [
        *(f"+{drop}" for drop in DROPS),
        *("+rundown_drop_ratio", "+rundown_break_ratio", "+collapse_ratio"),
    ],
    "misalignment": ["+ripple_turn_nm", "+ripple_turn_peak_nm"],
    "cross_threading": [
        "+forming_torque_nm",
        "+rundown_torque_nm",
        *(f"-{n}" for n in _RUNDOWNS),
        "-total_angle_deg",
    ],
    "early_seating": [f"-{name}" for name in _RUNDOWNS],
    "already_tightened": ["-total_angle_deg", "-duration_s"],
    "yielded": ["+plateau_share", "-clamping_bend", "-clamping_linearity"],
    "high_friction": [f"+{name}" for name in _GRADIENTS],
    "low_friction": [f"-{name}" for name in _GRADIENTS],
    "reused_thread": [f"-rundown_{part}torque_nm" for part in ("", "q2_", "q3_")],
}
# A boss that gives way without a sudden drop loses this share of its torque.
_GIVES = 0.15
# A fault moves a feature if it takes this share of its examples this many deviations away.
_MOVED_SHARE, _MOVED = 0.08, 2.0
_ECHOES = ("_share", "_work_j", "_ratio", "elastic_angle_deg", "tightening_torque_nm")
# The good rows' weight together against all others, and the share of the inputs that a split
# tries. Many good curves hold their own ground, and bear keener trees.
_FOR_FEW, _FOR_MANY, _MANY = (0.5, 0.2), (0.2, 0.45), 500
_MOST_GOOD_ROWS = 1500
_FAR, _ABSENT = 4.0, -5.0  # on the scale of the forest's inputs


@dataclass(frozen=True, kw_only=True, eq=False)
class Namer:
    """A forest that has learned the injected faults. Its first class is the good one."""

    inputs: list[str]  # features, and quotients ``a/b`` of two
    scales: Floats  # a row for each input: its centre and its scatter
    classes: list[str]
    forest: Forest
    moves: dict[str, list[str]]  # by defect: the features that it raises (+) or lowers (-)

    @cached_property
    def _columns(self) -> NDArray[np.int64]:
        return _quotient_columns(self.inputs)

    @classmethod
    def fit_each(
        cls,
        good: Sequence[Example],
        injected: Injected,
        moves: dict[str, list[str]],
        held_out: Sequence[Sequence[int]],
        trees: int,
    ) -> list[Self]:
        """Return a namer for each list of `Example.number` that it must not learn from."""
        good = good[:: 1 + len(good) // _MOST_GOOD_ROWS]
        inputs = [*compared_features(good[0].analysis.has_angle), *RATIOS]
        columns = _quotient_columns(inputs)
        values = np.vstack([[e.analysis.values for e in good], injected.blurred])
        with np.errstate(all="ignore"):
            raw = values[:, columns[:, 0]] / np.where(
                columns[:, 1] < 0, 1, values[:, columns[:, 1]]
            )
        raw[~np.isfinite(raw)] = np.nan
        used = (raw == raw).any(axis=0)
        inputs = [name for name, is_used in zip(inputs, used, strict=True) if is_used]
        scales = _scales(raw[:, used], len(good))
        rows = np.array([_row(row, columns[used], scales) for row in values])
        labels = np.concatenate(([GOOD_LABEL] * len(good), injected.labels))
        classes = [GOOD_LABEL, *sorted(set(labels.tolist()) - {GOOD_LABEL})]
        targets = np.array([classes.index(label) for label in labels])
        good_weight, inputs_per_split = _FOR_MANY if len(good) > _MANY else _FOR_FEW
        good_weight *= max(np.count_nonzero(targets), 1) / np.sum(targets == 0)
        sources = np.concatenate(([e.number for e in good], injected.sources))
        namers = []
        for seed, held in enumerate(held_out):
            use = ~np.isin(sources, held)
            forest = Forest.grow(
                rows[use],
                targets[use],
                np.where(targets[use] == 0, good_weight, 1.0),
                classes=len(classes),
                trees=trees,
                inputs_per_split=inputs_per_split,
                seed=seed,
            )
            namers.append(
                cls(inputs=inputs, scales=scales, classes=classes, forest=forest, moves=moves)
            )
        return namers

    @classmethod
    def joined(cls, namers: Sequence[Self]) -> Self:
        return replace(namers[0], forest=Forest.joined([namer.forest for namer in namers]))

    def shares(self, values: Floats) -> Floats:
        return self.forest.shares(_row(values, self._columns, self.scales))

    def explained(self, defect: str, sizes: Mapping[str, float]) -> float:
        """Return the share of a curve's `departures` that a defect accounts for."""
        total, moved = sum(sizes.values()), {*self.moves.get(defect, ()), *_SIGNS.get(defect, ())}
        if defect in GROSS or not total:
            return 1.0
        return sum(size for name, size in sizes.items() if name in moved) / total

    def to_dict(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("inputs", "classes", "moves")}
        return plain | {"scales": self.scales.tolist(), "forest": self.forest.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        inputs, classes, scales = data["inputs"], data["classes"], np.array(data["scales"], float)
        if scales.shape != (len(_quotient_columns(inputs)), 2):
            raise ModelError("its inputs and their scales do not agree")
        forest = Forest.from_dict(data["forest"], len(inputs), len(classes))
        return cls(
            inputs=inputs, scales=scales, classes=classes, forest=forest, moves=data["moves"]
        )


def shows_sign(defect: str, analysis: Analysis, pattern: Pattern) -> bool:
    """Tell whether one of a defect's signs lies outside the range of the good curves."""
    if defect in FRICTION and not pattern.has_rundown:
        return False  # a stiffer or softer joint would look just the same
    if defect == "cracked_boss":
        gives = analysis["collapse_ratio"] > _GIVES and _is_outside(
            "+collapse_ratio", analysis, pattern.usual
        )
        return gives or find_crack(analysis, pattern.usual) is not None
    if defect == "no_seating":
        return not analysis.clamps or _is_outside("-peak_torque_nm", analysis, pattern.usual)
    if defect == "misalignment" and "ripple_turn_peak_nm" not in pattern.usual:
        return _is_outside("+rundown_scatter_nm", analysis, pattern.usual)
    if defect == "cross_threading" and not analysis.marks.seated > 0:
        return pattern.has_rundown
    signs = _SIGNS.get(defect)
    return signs is None or any(_is_outside(sign, analysis, pattern.usual) for sign in signs)


def sign_size(defect: str, analysis: Analysis, deviations: Mapping[str, float]) -> float:
    """Return how many deviations a defect's sign lies out; without end if good curves lack it."""
    sizes = [
        deviations.get(sign[1:], np.inf) * (1 if sign[0] == "+" else -1)
        for sign in _SIGNS.get(defect, ())
        if sign[1:] in deviations or (sign[1:] in PHASE_FEATURES and analysis[sign[1:]] > 0)
    ]
    return max(sizes, default=np.inf)


def sign_share(defect: str, analysis: Analysis, deviations: Mapping[str, float]) -> float:
    """Return the size of a defect's sign as a share of the largest departure."""
    if defect in GROSS:
        return 1.0
    largest = max(prominence(name, abs(z)) for name, z in deviations.items())
    size = max(sign_size(defect, analysis, deviations), 0.0)
    # In logarithms: a value can rise many times over, but fall only to zero.
    return min(math.log1p(size) / max(math.log1p(largest), 1e-9), 1.0)


def _is_outside(sign: str, analysis: Analysis, usual: Mapping[str, Usual]) -> bool:
    """Tell whether a feature lies above (``+name``) or below (``-name``) the good range."""
    value, spread = analysis[sign[1:]], usual.get(sign[1:])
    if sign[0] == "+":
        return value > (spread.high if spread else 0.0)
    return spread is not None and value < spread.low


def prominence(name: str, deviations: float) -> float:
    """Return how much a departure is worth saying: less if a plainer feature says the same."""
    return deviations / (3 if name.endswith(_ECHOES) else 1)


def departures(values: Floats, pattern: Pattern) -> dict[str, float]:
    """Return by how much features lie further out than `_MOVED`, each under its sign and name."""
    sizes = {
        f"{'+' if z > 0 else '-'}{name}": float(np.log(abs(z) / _MOVED))
        for name, z in pattern.deviations(values).items()
        if abs(z) > _MOVED
    }
    for name in PHASE_FEATURES:
        if (has := not np.isnan(values[COLUMN[name]])) != (name in pattern.usual):
            sizes[f"{'+' if has else '-'}{name}"] = 1.0
    return sizes


def moves_of(parts: Sequence[tuple[Injected, Pattern]]) -> dict[str, list[str]]:
    """Return what each fault does to the kinds that it was injected into."""
    moves: dict[str, set[str]] = {}
    for injected, pattern in parts:
        names = [*pattern.features.names, *PHASE_FEATURES]
        z = np.array([pattern.features.deviations(row) for row in injected.values])
        phases = slice(-len(PHASE_FEATURES), None)
        z[:, phases] -= z[:, phases].max() * np.isin(PHASE_FEATURES, list(pattern.usual))
        for label in set(injected.labels.tolist()):
            for sign, side in (("+", 1), ("-", -1)):
                shares = (side * z[injected.labels == label] > _MOVED).mean(axis=0)
                moved = np.flatnonzero(shares >= _MOVED_SHARE)
                moves.setdefault(label, set()).update(sign + names[i] for i in moved)
    return {label: sorted(moves[label]) for label in sorted(moves)}


def _quotient_columns(inputs: Sequence[str]) -> NDArray[np.int64]:
    parts = [columns_of(name.split("/")).tolist() for name in inputs]
    return np.array([[*part, -1][:2] for part in parts], np.int64)


def _scales(raw: Floats, good: int) -> Floats:
    """Centre each input on the good rows, which come first; on all rows if they lack it."""
    low, median, high = percentiles(raw[:good], (16, 50, 84))
    all_low, all_median, all_high = percentiles(raw, (16, 50, 84))
    has, wide = are_common(raw[:good]), (all_high - all_low) / 2
    sd = np.fmax(np.where(has, high - low, wide), 0.2 * wide)
    centre = np.where(has, median, all_median)
    return np.column_stack([centre, np.fmax(sd, 0.04 * np.abs(centre) + 1e-12)])


@compiled
def _row(values: Floats, columns: NDArray[np.int64], scales: Floats) -> NDArray[np.float32]:
    """Return the inputs on a scale that is fine near the good curves, where limits matter most."""
    row = np.empty(len(columns), np.float32)
    for i in range(len(columns)):
        value = values[columns[i, 0]] / (values[columns[i, 1]] if columns[i, 1] >= 0 else 1.0)
        off = np.arcsinh((value - scales[i, 0]) / scales[i, 1])
        row[i] = min(max(off, -_FAR), _FAR) if np.isfinite(value) else _ABSENT
    return row
