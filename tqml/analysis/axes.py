"""Which of angle and time a curve has, and its analysis with fewer of them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from tqml.analysis import Analysis, analyse
from tqml.curve import Curve

AXES = ("angle_deg", "time_s")


class Axes(NamedTuple):
    """Which of a curve's axes move."""

    angle: bool
    time: bool

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        return cls(analysis.has_angle, analysis["duration_s"] > 0)

    @classmethod
    def named(cls, names: Collection[str]) -> Self:
        return cls(*(axis in names for axis in AXES))

    @classmethod
    def commonest(cls, analyses: Sequence[Analysis]) -> Self:
        counts = Counter(map(cls.of, analyses))
        return max(counts, key=lambda axes: (counts[axes], axes))

    @property
    def names(self) -> list[str]:
        return [axis for axis, moves in zip(AXES, self, strict=True) if moves]


def reduced(curve: Curve, analysis: Analysis, axes: Axes) -> tuple[Curve, Analysis] | None:
    """Return the curve with just these axes, or None if it lacks one of them."""
    has = Axes.of(analysis)
    if has == axes:
        return curve, analysis
    if not all(has):
        return None
    curve = replace(curve, time_s=None) if axes.angle else replace(curve, angle_deg=None)
    return curve, analyse(curve)


def analyse_on(axes: Collection[str], curve: Curve, analysis: Analysis) -> Analysis:
    """Return the analysis on the named axes, all of which the curve has."""
    on_axes = reduced(curve, analysis, Axes.named(axes))
    assert on_axes is not None
    return on_axes[1]
