"""The geometry of the report's charts, as SVG paths and tick positions.

A plotting library would take longer to load than a shift takes to judge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tqml.reports.gallery import Picture
from tqml.reports.kinds import KindSummary
from tqml.reports.summary import OUTCOMES, Quantity, Trend
from tqml.reports.trends import Periods

WIDE, NARROW = 720, 350
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 10, 8, 32
_LABEL_WIDTH = 80
_MOST_WIDER = 1.5  # than the main kind needs
_AXIS_TITLES = {"angle_deg": "Angle, °", "time_s": "Time, s"}


class Scale(NamedTuple):
    low: float
    high: float
    start_px: float
    end_px: float

    def __call__(self, values: ArrayLike) -> np.ndarray:
        share = (np.asarray(values, np.float64) - self.low) / (self.high - self.low)
        return np.round(self.start_px + share * (self.end_px - self.start_px), 1)

    def ticks(self, most: int, suffix: str = "") -> list[tuple[float, str]]:
        """Return the place and label of round values."""
        rough = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        digits = max(0, -math.floor(math.log10(step) + 1e-9))
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(float(self(n * step)), f"{n * step:z,.{digits}f}{suffix}") for n in counts]


@dataclass
class Chart:
    """``marks`` pair a style's name with a path. A label of ``x_ticks`` may have two lines."""

    width: int
    height: int
    x: Scale
    y: Scale
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    x_title: str = ""
    y_title: str = ""
    marks: list[tuple[str, str]] = field(default_factory=list)

    def line(self, style: str, x: ArrayLike, y: ArrayLike, closed: bool = False) -> None:
        """Add a line through those points that have a value."""
        points = np.array([self.x(x), self.y(y)]).T
        if len(points := points[np.isfinite(points).all(axis=1)]):
            path = "M" + " ".join(f"{a:g},{b:g}" for a, b in points.tolist())
            self.marks.append((style, path + ("z" if closed else "h0")))  # h0: one point shows

    def band(self, style: str, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        self.line(style, np.append(x, np.flip(x)), np.append(low, np.flip(high)), closed=True)


def verdicts_chart(trend: Trend) -> Chart:
    """Stack the shares of nok and suspect curves in each period."""
    counts = np.array(trend.counts)
    shares = 100 * counts[:, :0:-1].cumsum(axis=1) / counts.sum(axis=1, keepdims=True)
    chart = _by_period(WIDE, 140, trend.periods, (0, min(max(shares.max(), 1) * 1.1, 100)))
    chart.y_ticks = chart.y.ticks(5, " %")
    half = min(0.4, len(counts) / 30)
    for place, (nok, flagged) in enumerate(shares):
        for style, low, high in ((OUTCOMES[2], 0, nok), (OUTCOMES[1], nok, flagged)):
            if high > low:
                chart.band(style, [place - half, place + half], [low] * 2, [high] * 2)
    return chart


def quantity_chart(quantity: Quantity, periods: Periods) -> Chart:
    """Draw the median and the middle 90 % in each period, between the joint's limits."""
    assert quantity.spread is not None
    low, median, high = quantity.spread
    limits = [limit for limit in quantity.limits if limit is not None]
    chart = _by_period(NARROW, 130, periods, _extent(low, high, limits))
    places = np.arange(len(median))
    chart.band("band", places, low, high)
    for limit in limits:
        chart.line("limit", [chart.x.low, chart.x.high], [limit] * 2)
    chart.line("line", places, median)
    return chart


def curve_chart(picture: Picture) -> Chart:
    """Draw a curve over its joint's good band, with the stretch that its first reason is about."""
    x, torque_nm = picture["line"]
    band_x, low, median, high = np.array(picture["band"] or [[]] * 4, np.float64)
    chart = _chart(NARROW, 175, _extent(x, band_x, margin=0.01), _extent(torque_nm, low, high, [0]))
    chart.x_ticks = chart.x.ticks(6)
    chart.x_title, chart.y_title = _AXIS_TITLES[picture["axis"]], "Torque, N·m"
    chart.band("good", band_x, low, high)
    chart.line("usual", band_x, median)
    chart.line("line", x, torque_nm)
    for place in picture["places"]:
        chart.line("place", *place)
    return chart


def kind_chart(kind: KindSummary, kinds: Sequence[KindSummary]) -> Chart:
    """Draw a kind over the main one, on a scale that all of the joint's kinds share."""
    pictures, own, main = [each.picture for each in kinds], kind.picture, kinds[0].picture
    # A few curves that never end must not squeeze the others.
    earliest = max(min(min(p.x, default=0) for p in pictures), _MOST_WIDER * min(main.x, default=0))
    x = _extent([earliest, 0], margin=0.01)
    highest = max(_MOST_WIDER * max(main.high_nm, default=0), max(own.high_nm, default=0))
    y = _extent([0], *(np.minimum(p.high_nm, highest) for p in pictures), own.low_nm)
    chart = _chart(NARROW, 175, _extent(x, own.x, margin=0), y)
    chart.x_ticks, chart.y_title = chart.x.ticks(6), "Torque, N·m"
    chart.x_title = _AXIS_TITLES[own.axis].replace(",", " from shut-off,")
    chart.band("good", main.x, main.low_nm, main.high_nm)
    chart.line("usual", main.x, main.median_nm)
    if kind.number > 1:
        chart.band("kept" if kind.is_kept else "left-out", own.x, own.low_nm, own.high_nm)
        chart.line("line", own.x, own.median_nm)
    return chart


def _chart(width: int, height: int, x: tuple[float, float], y: tuple[float, float]) -> Chart:
    chart = Chart(
        width, height, Scale(*x, _LEFT, width - _RIGHT), Scale(*y, height - _BOTTOM, _TOP)
    )
    chart.y_ticks = chart.y.ticks(6)
    return chart


def _by_period(width: int, height: int, periods: Periods, y: tuple[float, float]) -> Chart:
    count = len(periods.labels)
    chart = _chart(width, height, (-0.5, count - 0.5), y)
    every = math.ceil(count * _LABEL_WIDTH / (width - _LEFT - _RIGHT))
    places = [(float(chart.x(n)), periods.labels[n]) for n in range(0, count, every)]
    chart.x_ticks = [(x, label) for x, label in places if x < width - _LABEL_WIDTH * 0.35]
    return chart


def _extent(*series: Sequence[float] | np.ndarray, margin: float = 0.06) -> tuple[float, float]:
    values = np.concatenate(series)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    room = max((high - low) * margin, abs(high) * 1e-4) or 1.0
    return low - room, high + room
