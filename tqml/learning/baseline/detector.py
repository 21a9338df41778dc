"""One score for how unlike a joint's good curves a curve is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tqml.analysis import Analysis
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.learning.baseline.naming import Namer
from tqml.learning.baseline.novelty import Novelty
from tqml.learning.baseline.pattern import Pattern
from tqml.learning.defects.model import DefectModel

# The witnesses are those of `Pattern.distances`, then the forest. Each has a least scatter, and a
# weight: a loss of torque and a known fault say most, and the amounts are among the features too.
_LEAST_SCATTER = (0.15, 0.15, 0.12, 0.15, 0.5)
_WEIGHTS = (1.0, 0.8, 1.0, 1.3, 1.4)
_UNDECIDED = 0.02  # of the votes, so that their odds stay finite
_Z_90 = 1.28
# A witness that puts a good curve further out than this many deviations counts for less, so that
# one odd curve does not raise the limit for all. Of many curves, this percentile is looked at.
_FURTHEST, _FURTHEST_PERCENTILE = 3.5, 99.5
# At 0 the score would be the witnesses' mean, and at infinity their maximum.
_SHARPNESS = 0.3


class Reading(NamedTuple):
    """What a detector makes of one curve."""

    score: float
    probabilities: Floats  # of the classes of its defect model
    pattern: Pattern | None = None  # of the nearest kind


def witnesses(
    patterns: Sequence[Pattern], namer: Namer, analysis: Analysis, has_course: bool = True
) -> tuple[list[float], Floats, Pattern]:
    """Return the distances to the nearest kind and the odds of a fault, all as logarithms."""
    each = [(pattern.distances(analysis, has_course), pattern) for pattern in patterns]
    distances, pattern = min(each, key=lambda pair: sum(pair[0][: 3 if has_course else 2]))
    shares = namer.shares(analysis.values)
    good = shares.item(0)
    return [*distances, math.log((1 - good + _UNDECIDED) / (good + _UNDECIDED))], shares, pattern


def scales_of(rows: Floats) -> list[list[float]]:
    """Return the median and the upper scatter of each witness on good curves."""
    median, high = np.percentile(rows, (50, 90), axis=0)
    top = np.percentile(rows, _FURTHEST_PERCENTILE, axis=0, method="higher")
    sd = np.max([(high - median) / _Z_90, (top - median) / _FURTHEST, _LEAST_SCATTER], axis=0)
    return list(np.column_stack([median, sd / _WEIGHTS]).tolist())


def combined(values: Sequence[float], scales: Sequence[Sequence[float]]) -> float:
    """Return a smooth maximum: one witness suffices, and several that agree count for more."""
    z = [(value - median) / sd for value, (median, sd) in zip(values, scales, strict=True)]
    known = [math.exp(_SHARPNESS * min(max(v, -300.0), 300.0)) for v in z if v == v]
    return math.log(sum(known) / len(known)) / _SHARPNESS


@dataclass(frozen=True, eq=False)
class Detector:
    patterns: list[Pattern]  # one for each kind that was kept, the main kind first
    namer: Namer
    scales: list[list[float]]

    def read(self, analysis: Analysis, has_course: bool) -> Reading:
        values, shares, pattern = witnesses(self.patterns, self.namer, analysis, has_course)
        return Reading(combined(values, self.scales), shares, pattern)

    def to_dict(self) -> dict[str, Any]:
        patterns = [pattern.to_dict() for pattern in self.patterns]
        return {"patterns": patterns, "namer": self.namer.to_dict(), "scales": self.scales}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        patterns = [Pattern.from_dict(pattern) for pattern in data["patterns"]]
        if not patterns or np.shape(data["scales"]) != (len(_LEAST_SCATTER), 2):
            raise ModelError("its kinds and its scales do not agree")
        return cls(patterns, Namer.from_dict(data["namer"]), data["scales"])


@dataclass(frozen=True, eq=False)
class FirstDetector:
    """The detector in format 1: the eighth nearest good curve, and boosted trees."""

    novelty: Novelty
    defects: DefectModel

    def read(self, analysis: Analysis, has_course: bool) -> Reading:
        odds = np.exp(np.minimum(self.defects.margins(analysis.values), 50.0))
        remoteness = 4 * math.log1p(self.novelty.distance(analysis.values))
        return Reading(remoteness + math.log(odds[1:].sum()) / 2, odds / odds.sum())

    def to_dict(self) -> dict[str, Any]:
        return {"novelty": self.novelty.to_dict(), "defects": self.defects.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        novelty = Novelty.from_dict(data["novelty"] | {"neighbours": 8})
        return cls(novelty, DefectModel.from_dict(data["defects"]))
