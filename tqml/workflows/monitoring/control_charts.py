"""Control charts of a joint's key features and estimates."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from statistics import NormalDist
from typing import Literal, NamedTuple

from scipy.special import bdtrc

from tqml.analysis.capability import Capability, capability
from tqml.judging.limits import title_and_unit
from tqml.learning.drift.cusum import CHARTED, MIN_CURVES, Spread
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workflows.verdicts.judges import Judge

_SIGMAS = 3
_CAPABLE = 1.33  # the index that plants commonly demand; it promises 66 in a million outside
_UNLIKELY = 0.01
_AXIS_MARGIN = 0.15


class _Value(NamedTuple):
    key: int
    at: datetime
    value: float
    verdict: str


@dataclass(frozen=True, slots=True)
class Point:
    """``outside`` is of the control limits, ``beyond_limits`` of the specification's."""

    key: int
    at: datetime
    value: float
    verdict: str
    outside: bool
    beyond_limits: bool
    off_axis: Literal["below", "above"] | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    """Single values, oldest first, with control limits, and capability against ``limits``.

    The control limits come from the champion's training curves if ``from_baseline``, else from
    the points shown; with too few of those there are none. ``axis`` is the range to draw.
    ``contradicted`` names the indices that promise fewer values outside ``limits`` than there are.
    """

    name: str
    title: str
    unit: str
    points: list[Point]
    centre: float | None
    low: float | None
    high: float | None
    from_baseline: bool
    limits: tuple[float | None, float | None]
    capability: Capability
    axis: tuple[float, float]
    contradicted: list[str]
    capability_warning: str | None


def control_charts(
    store: Store, judge: Judge, last: int = 300, also: Iterable[str] = ()
) -> list[Chart]:
    """Chart the features ``also``, the key ones, those with limits, and the estimates."""
    series: dict[str, list[_Value]] = {name: [] for name in (*also, *CHARTED, *judge.joint.limits)}
    features = list(series)
    for row in reversed(store.find(Query(joint=judge.joint.name), limit=last)):
        verdict = row.verdict
        values = {name: verdict.features.get(name) for name in features}
        values |= {name: e.value for name, e in verdict.estimates.items() if e}
        for name, value in values.items():
            if value is not None:
                point = _Value(row.key, row.received_at, value, verdict.verdict)
                series.setdefault(name, []).append(point)
    return [_chart(name, points, judge) for name, points in series.items() if points]


def _chart(name: str, points: list[_Value], judge: Judge) -> Chart:
    reference = judge.reference
    spread = reference.spread(name) if reference and name in reference.values else None
    from_baseline = spread is not None
    passed = [value for _, _, value, verdict in points if verdict != "nok"]
    if spread is None and len(passed) >= MIN_CURVES:
        spread = Spread.of(passed)
    low = spread.median - _SIGMAS * spread.below if spread else None
    high = spread.median + _SIGMAS * spread.above if spread else None

    title, unit = title_and_unit(name)
    limits = judge.joint.limits.get(name, (None, None))
    values = [point.value for point in points]
    axis = _axis(passed if len(passed) > len(values) / 2 else values, (low, high, *limits))
    found = capability(values, *limits)
    contradicted = [i for i in ("cpk", "ppk") if _is_contradicted(getattr(found, i), found)]
    return Chart(
        name=name,
        title=title,
        unit=unit,
        points=[
            Point(
                *point,
                outside=_side(point.value, low, high) is not None,
                beyond_limits=_side(point.value, *limits) is not None,
                off_axis=_side(point.value, *axis),
            )
            for point in points
        ],
        centre=spread.median if spread else None,
        low=low,
        high=high,
        from_baseline=from_baseline,
        limits=limits,
        capability=found,
        axis=axis,
        contradicted=contradicted,
        capability_warning=_warning(contradicted, found),
    )


def _side(value: float, low: float | None, high: float | None) -> Literal["below", "above"] | None:
    if low is not None and value < low:
        return "below"
    return "above" if high is not None and value > high else None


def _axis(values: list[float], lines: Iterable[float | None]) -> tuple[float, float]:
    """Span the lines and all but the outer 1 % of values: a gross defect must not flatten all."""
    values, trim = sorted(values), len(values) // 100
    shown = [values[trim], values[-1 - trim], *(line for line in lines if line is not None)]
    low, high = min(shown), max(shown)
    margin = _AXIS_MARGIN * (high - low or abs(high) / 10 or 1.0)
    return low - margin, high + margin


def _is_contradicted(index: float | None, found: Capability) -> bool:
    """Tell whether more values are outside than a normal process with this index would give."""
    if index is None or not (outside := found.below + found.above):
        return False
    share = min(2 * NormalDist().cdf(-3 * index), 1.0)  # at most: both limits equally near
    return index >= _CAPABLE or bool(bdtrc(outside - 1, found.count, share) < _UNLIKELY)


def _warning(contradicted: list[str], found: Capability) -> str | None:
    if not contradicted:
        return None
    indices = " and ".join(f"{name.title()} {getattr(found, name):.2f}" for name in contradicted)
    return (
        f"Do not rely on {indices}: with {found.below + found.above:,} of {found.count:,} values "
        "outside the limits, the process is not stable or not normally distributed."
    )
