"""What the good curves of one kind look like, and how far another curve lies from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np

from tqml.analysis import COLUMN, Analysis
from tqml.analysis.catalogue import FEATURE_NAMES, FEATURES
from tqml.curve import Floats
from tqml.errors import ModelError
from tqml.joint import Intent
from tqml.learning.baseline.course import Course, course_of, courses_of
from tqml.learning.baseline.novelty import Novelty
from tqml.learning.baseline.usual import Usual, are_common, least_deviations, percentiles, usual_of
from tqml.learning.defects.model import columns_of

# What any tool measures steadily, however few its samples.
AMOUNTS = (
    "peak_torque_nm",
    "tightening_torque_nm",
    "final_torque_nm",
    "total_angle_deg",
    "total_work_j",
    "rundown_angle_deg",
    "rundown_torque_nm",
    "clamping_angle_deg",
    "clamping_gradient_nm_per_deg",
)
_AMOUNTS_BY_TIME = ("duration_s", "rundown_duration_s", "clamping_rate_nm_per_s")
_WHOLE = ("peak_torque_nm", "final_torque_nm", "total_angle_deg", "total_work_j", "duration_s")
_PLAIN_IN_AMOUNT, _PLAIN_IN_COURSE = 5.0, 3.0  # deviations
_GROSS, _GROSS_IF_FAILED = 8.0, 3.0  # likewise
# These jump about on good curves, or tell of the sensor and the operator's grip, not of the joint.
_ERRATIC = (
    "ripple_lobe_count",
    "engagement_angle_deg",
    "engagement_work_j",
    "start_torque_nm",
    "noise_nm",
    "reload_count",
)
# Times and speeds jump with pauses and with the program's steps; angle says the same steadily.
_TOOLS_OWN = ("s", "rpm", "N·m/s")
_Z_90, _Z_99 = 1.28, 2.6  # the second with a margin, so that it counts only for a heavy tail
_NEIGHBOURS = 3
# Fewer curves than this show only part of their scatter.
ENOUGH_CURVES = 30


def compared_features(has_angle: bool) -> list[str]:
    """Return the features in which curves are compared."""
    return [
        name
        for name, f in FEATURES.items()
        if not (f.is_position or name in _ERRATIC or (has_angle and f.unit in _TOOLS_OWN))
    ]


def amounts(has_angle: bool) -> list[str]:
    return [*AMOUNTS, *(() if has_angle else _AMOUNTS_BY_TIME)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Pattern:
    usual: dict[str, Usual]
    features: Novelty
    amounts: Novelty
    course: Course
    intent: Intent

    @classmethod
    def fit(
        cls,
        analyses: Sequence[Analysis],
        intent: Intent,
        main: "Pattern | None" = None,
        tails: bool = True,
    ) -> Self:
        """A small kind scatters at least as the ``main`` one does.

        With ``tails``, a feature in which some of these curves lie far out counts for less.
        """
        values, has_angle = np.array([a.values for a in analyses]), analyses[0].has_angle
        lowest, low, median, high, highest = percentiles(values, (1, 10, 50, 90, 99))
        caution = math.sqrt(max(ENOUGH_CURVES / len(values), 1))
        # With few curves one side alone may come out far too narrow.
        least = np.fmax(caution * least_deviations(median), (high - low) / (3 * _Z_90))
        course = Course.fit(*courses_of(analyses), caution)
        if main and len(values) < ENOUGH_CURVES:
            columns = columns_of(main.features.names)
            least[columns] = np.fmax(least[columns], main.features.scales[:, 1:].min(axis=1))
            course.band[1] = np.maximum(course.band[1], main.course.band[1])
        sides = np.fmax(np.abs([low, high] - median) / _Z_90, least)
        if tails:
            sides = np.fmax(sides, np.abs([lowest, highest] - median) / _Z_99)
        scales, common = np.array([median, *sides]).T, are_common(values)
        neighbours = min(_NEIGHBOURS, 1 + len(values) // 10)

        def novelty(names: list[str]) -> Novelty:
            names = [name for name in names if common[COLUMN[name]]]
            return Novelty.fit(names, scales[columns_of(names)], values, neighbours)

        return cls(
            usual=usual_of(values),
            features=novelty(compared_features(has_angle)),
            amounts=novelty(amounts(has_angle)),
            course=course,
            intent=intent,
        )

    @property
    def has_rundown(self) -> bool:
        return "prevailing_torque_nm" in self.usual

    def distances(self, analysis: Analysis, has_course: bool = True) -> list[float]:
        """Return the distances in all features, in amounts, off the band and under it.

        All are on a logarithmic scale. The last two are NaN for a curve that lacks the band's axis.
        """
        off = under = math.nan
        if has_course:
            off, under = self.course.distance(course_of(analysis, self.course.length))
        return [
            math.log1p(self.features.distance(analysis.values)),
            math.log1p(self.amounts.distance(analysis.values)),
            math.log1p(2 * off),
            math.asinh(under / 2),
        ]

    def _off_as_a_whole(self, analysis: Analysis) -> float:
        """Return the most deviations in an amount that does not depend on where phases begin."""
        z = self.amounts.deviations(analysis.values).tolist()
        return max(abs(float(z[i])) for i, name in enumerate(self.amounts.names) if name in _WHOLE)

    def is_grossly_off(self, analysis: Analysis) -> bool:
        """Tell whether a curve is very far off, or fails with less torque than good ones have."""
        has_failed = not analysis.clamps or analysis.marks.falling >= 0
        if has_failed and self.intent in ("torque", "yield"):
            median, sd, low, _ = self.usual["final_torque_nm"]
            if analysis["final_torque_nm"] < min(low, median - _GROSS_IF_FAILED * sd):
                return True
        return self._off_as_a_whole(analysis) > _GROSS

    def differs_as_a_whole(self, analysis: Analysis) -> bool:
        """Tell whether a curve is plainly another, however it is read."""
        off, _ = self.course.distance(course_of(analysis, self.course.length))
        return self._off_as_a_whole(analysis) > _PLAIN_IN_AMOUNT or off > _PLAIN_IN_COURSE

    def deviations(self, values: Floats) -> dict[str, float]:
        """Return how many deviations each compared feature lies above its median."""
        return dict(
            zip(self.features.names, self.features.deviations(values).tolist(), strict=False)
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "usual": {name: usual._asdict() for name, usual in self.usual.items()},
            "features": self.features.to_dict(),
            "amounts": self.amounts.to_dict(),
            "course": self.course.to_dict(),
            "intent": self.intent,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        if data["intent"] not in get_args(Intent) or not set(data["usual"]) <= set(FEATURE_NAMES):
            raise ModelError("it needs a newer tqml")
        return cls(
            usual={name: Usual(**usual) for name, usual in data["usual"].items()},
            features=Novelty.from_dict(data["features"]),
            amounts=Novelty.from_dict(data["amounts"]),
            course=Course.from_dict(data["course"]),
            intent=data["intent"],
        )
