"""Control charts of a joint's key features and estimates."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from tqml.analysis.capability import Capability, capability
from tqml.judging.limits import title_and_unit
from tqml.learning.drift.cusum import CHARTED, MIN_CURVES, Spread
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workflows.verdicts.judges import Judge

_SIGMAS = 3


@dataclass(frozen=True, slots=True)
class Point:
    key: int
    at: datetime
    value: float
    verdict: str
    outside: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    """Single values, oldest first, with control limits, and capability against ``limits``.

    The control limits come from the champion's training curves if ``from_baseline``, else from
    the points shown; with too few of those there are none.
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


def control_charts(
    store: Store, judge: Judge, last: int = 300, also: Iterable[str] = ()
) -> list[Chart]:
    """Chart the features ``also``, the key ones, those with limits, and the estimates."""
    series: dict[str, list[tuple[int, datetime, float, str]]] = {
        name: [] for name in (*also, *CHARTED, *judge.joint.limits)
    }
    features = list(series)
    for row in reversed(store.find(Query(joint=judge.joint.name), limit=last)):
        verdict = row.verdict
        values = {name: verdict.features.get(name) for name in features}
        values |= {name: e.value for name, e in verdict.estimates.items() if e}
        for name, value in values.items():
            if value is not None:
                point = row.key, row.received_at, value, verdict.verdict
                series.setdefault(name, []).append(point)
    return [_chart(name, points, judge) for name, points in series.items() if points]


def _chart(name: str, points: list[tuple[int, datetime, float, str]], judge: Judge) -> Chart:
    reference = judge.reference
    spread = reference.spread(name) if reference and name in reference.values else None
    from_baseline = spread is not None
    passed = [value for _, _, value, verdict in points if verdict != "nok"]
    if spread is None and len(passed) >= MIN_CURVES:
        spread = Spread.of(passed)
    low = spread.median - _SIGMAS * spread.below if spread else None
    high = spread.median + _SIGMAS * spread.above if spread else None

    def is_outside(value: float) -> bool:
        return low is not None and high is not None and not low <= value <= high

    title, unit = title_and_unit(name)
    limits = judge.joint.limits.get(name, (None, None))
    return Chart(
        name=name,
        title=title,
        unit=unit,
        points=[Point(*point, outside=is_outside(point[2])) for point in points],
        centre=spread.median if spread else None,
        low=low,
        high=high,
        from_baseline=from_baseline,
        limits=limits,
        capability=capability([value for _, _, value, _ in points], *limits),
    )
