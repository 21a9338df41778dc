"""Notice when a joint's curves move away from those its model was trained on.

Each feature is replaced by the normal score of its rank among the training curves, and the
scores feed a CUSUM for each direction. Ranks make the false-alarm rate the same for any shape
of distribution, and they bound what one curve can add, however gross its defect.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from statistics import NormalDist, median
from typing import Any, NamedTuple, Self

import numpy as np

from tqml.analysis.catalogue import FEATURES

MIN_CURVES = 30
# The features on the control charts come first.
CHARTED = (
    "peak_torque_nm",
    "prevailing_torque_nm",
    "seating_angle_deg",
    "clamping_gradient_nm_per_deg",
    "clamping_angle_deg",
    "duration_s",
)
WATCHED = (
    *CHARTED,
    "rundown_torque_nm",
    "prevailing_slope_nm_per_deg",
    "clamping_torque_nm",
    "clamping_linearity",
    "total_work_j",
    "ripple_lobe_nm",
    "ripple_turn_nm",
)

_MAX_QUANTILES = 400
_MAX_SCORE = 2.5
# A tool holds its torque so well that a move of no consequence would stand out by rank.
_NEGLIGIBLE = 0.01
# A sum this high is an alarm; that takes at least five curves. Sums stop at twice the limit,
# so that an alarm ends soon after its cause does.
_LIMIT = 8.0
_SUDDEN_CURVES = 10
_RECENT = 20
_NORMAL = NormalDist()

Features = Mapping[str, float | None]


class Spread(NamedTuple):
    """A median, and a robust standard deviation for each side of it, since features are skewed."""

    median: float
    below: float
    above: float

    @classmethod
    def of(cls, values: Iterable[float]) -> Self:
        z = 1.5  # far enough out to be steady, and clear of a few per cent of defects
        low, middle, high = np.quantile(list(values), [_NORMAL.cdf(-z), 0.5, _NORMAL.cdf(z)])
        return cls(float(middle), float(middle - low) / z, float(high - middle) / z)


@dataclass(frozen=True, slots=True)
class Reference:
    """The sorted values of each watched feature over a model's good curves."""

    values: dict[str, list[float]]

    @classmethod
    def fit(cls, rows: Iterable[Features]) -> Self | None:
        """Return None for too few curves. A feature that most curves lack is left out."""
        rows = list(rows)
        values = {}
        for name in WATCHED:
            present = sorted(v for row in rows if (v := row.get(name)) is not None)
            if len(rows) >= MIN_CURVES and len(present) >= 0.8 * len(rows):
                count = min(len(present), _MAX_QUANTILES)
                values[name] = [
                    present[int((i + 0.5) * len(present) / count)] for i in range(count)
                ]
        return cls(values) if values else None

    def spread(self, name: str) -> Spread:
        return Spread.of(self.values[name])

    def score(self, name: str, value: float) -> float:
        values = self.values[name]
        usual = values[len(values) // 2]
        if abs(value - usual) < _NEGLIGIBLE * abs(usual) and not FEATURES[name].is_position:
            return 0.0
        rank = (bisect_left(values, value) + bisect_right(values, value)) / 2
        score = _NORMAL.inv_cdf((rank + 0.5) / (len(values) + 1))
        return max(-_MAX_SCORE, min(score, _MAX_SCORE))

    def allowance(self, name: str) -> float:
        """Return the mean score that is no drift yet: more for a small, uncertain reference."""
        return max(0.9, 0.5 + 2.5 / math.sqrt(len(self.values[name])))


@dataclass(slots=True)
class Excursion:
    """Curves in a row whose feature leans one way. ``since`` marks the first of them."""

    feature: str
    sign: int
    since: Any
    total: float = 0.0
    count: int = 0
    alarmed: bool = False
    count_at_alarm: int = 0
    recent: list[float] = field(default_factory=list)

    @property
    def level(self) -> float:
        """The feature now. The run's first curves may be from before the change."""
        return median(self.recent[len(self.recent) // 2 :])


class Watch:
    """The sums of one joint. ``state`` is what `to_state` gave earlier."""

    def __init__(self, reference: Reference, state: Iterable[dict[str, Any]] = ()) -> None:
        self.reference = reference
        self._runs = {(run["feature"], run["sign"]): Excursion(**run) for run in state}

    @property
    def alarmed(self) -> bool:
        """An alarm lasts until every sum that passed the limit is back at zero."""
        return any(run.alarmed for run in self._runs.values())

    def add(self, features: Features, mark: Any) -> bool:
        """Take the next curve, and tell whether it raises an alarm. ``mark`` names the curve.

        While an alarm is on, only a sudden and later move raises another: a mild drift that
        nobody has attended to must not hide a gross one.
        """
        ages = [run.count for run in self._runs.values() if run.alarmed]
        is_old = all(age > 2 * _SUDDEN_CURVES for age in ages)
        raised = False
        for name in self.reference.values:
            if (value := features.get(name)) is None:
                continue
            score, allowance = self.reference.score(name, value), self.reference.allowance(name)
            for sign in (1, -1):
                step, run = sign * score - allowance, self._runs.get((name, sign))
                if step + (run.total if run else 0.0) <= 0:
                    self._runs.pop((name, sign), None)
                    continue
                run = self._runs[name, sign] = run or Excursion(name, sign, mark)
                run.total = min(run.total + step, 2 * _LIMIT)
                run.count += 1
                run.recent = [*run.recent[1 - _RECENT :], value]
                if run.total >= _LIMIT and not run.alarmed:
                    run.alarmed, run.count_at_alarm = True, run.count
                    raised |= not ages or (is_old and run.count <= _SUDDEN_CURVES)
        return raised

    def moved(self) -> list[Excursion]:
        """Return the runs behind the alarm, with those that are about to join it."""
        if not self.alarmed:
            return []
        return [run for run in self._runs.values() if run.alarmed or run.total > 0.75 * _LIMIT]

    def to_state(self) -> list[dict[str, Any]]:
        return [asdict(run) for run in self._runs.values()]
