"""Compare a joint's curves by a tag: lots, tools, positions or shifts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from tqml.analysis.catalogue import FEATURES
from tqml.curve import Curve, Floats
from tqml.errors import InputError, TooLargeError
from tqml.joint import ESTIMATES
from tqml.learning.drift.cusum import CHARTED
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.summaries import tag_counts
from tqml.verdict import Verdict

MAX_GROUPS = 6  # more bands cannot be told apart
NEWEST_CURVES = 500  # of each group
MIN_CURVES = 5  # for a group's median to say something
_BAND_CURVES = 100
_BAND_PERCENTILES = 10, 50, 90
_POINTS = 150  # before seating, and as many after
_BINS = 24
_LISTED = 8
_ALIKE = 0.9  # the rank correlation from which a second feature only repeats the first
_KEY_BONUS = 0.05  # of features that differ about as much, the one that engineers know goes first
_SIGNIFICANCE = 0.01  # for all features together


@dataclass(frozen=True, slots=True, kw_only=True)
class GroupBand:
    """The median and the middle 80 % of torque."""

    x: list[float]
    low: list[float]
    median: list[float]
    high: list[float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Group:
    """The ``curves`` compared are the newest; ``counts`` are of all the group's verdicts."""

    value: str
    curves: int
    counts: dict[str, int]
    band: GroupBand | None


@dataclass(frozen=True, slots=True, kw_only=True)
class FeatureDifference:
    """``medians`` and ``shares`` have an entry for each group; ``edges`` bound the shares' bins.

    ``explained`` is the share of the ranks' variance that lies between the groups. It ``is_clear``
    if the Kruskal-Wallis test finds it at 1 %, allowing for the number of features tried.
    """

    name: str
    explained: float
    is_clear: bool
    medians: list[float | None]
    edges: list[float]
    shares: list[list[float]]


@dataclass(frozen=True, slots=True, kw_only=True)
class GroupComparison:
    """The bands run along ``axis``, and count from seating if ``from_seating``, else the start."""

    tag: str
    groups: list[Group]
    axis: str
    from_seating: bool
    differences: list[FeatureDifference]


def compare_groups(
    store: Store, query: Query, tag: str, values: Sequence[str] = (), also: Sequence[str] = ()
) -> GroupComparison:
    """Compare the curves that have these values of a tag, by default the commonest.

    The features ``also`` are listed first, then those that differ most, then key features.
    """
    if len(values := list(dict.fromkeys(values))) > MAX_GROUPS:
        raise TooLargeError(f"at most {MAX_GROUPS} values can be compared, not {len(values)}")
    for name in also:
        if name not in (*FEATURES, *ESTIMATES):
            raise InputError(f"{name!r} is no feature or estimate")
    values = values or sorted(list(tag_counts(store, tag, query))[:MAX_GROUPS])
    queries = [replace(query, tags=(*query.tags, (tag, value))) for value in values]
    rows = [store.find(replace(own, has_curve=True), limit=NEWEST_CURVES) for own in queries]
    verdicts = [[row.verdict for row in group] for group in rows]
    everyone = [verdict for group in verdicts for verdict in group]
    by_angle = _most(everyone, "total_angle_deg")
    seating = "seating_angle_deg" if by_angle else "seating_time_s"
    axis, from_seating = "angle_deg" if by_angle else "time_s", _most(everyone, seating)
    groups = []
    for value, own, group in zip(values, queries, rows, strict=True):
        keys = [row.key for row in group[:: math.ceil(len(group) / _BAND_CURVES) or 1]]
        drawn = (packed.unpack() for packed in store.get_packed(keys))
        lines = (_line(s.curve, s.verdict, axis, seating if from_seating else None) for s in drawn)
        band = _band([line for line in lines if line])
        groups.append(Group(value=value, curves=len(group), counts=store.count(own), band=band))
    return GroupComparison(
        tag=tag,
        groups=groups,
        axis=axis,
        from_seating=from_seating,
        differences=_differences(verdicts, also),
    )


def _most(verdicts: Sequence[Verdict], feature: str) -> bool:
    return 2 * sum(v.features.get(feature) is not None for v in verdicts) > len(verdicts)


def _line(
    curve: Curve, verdict: Verdict, axis: str, origin: str | None
) -> tuple[Floats, Floats] | None:
    """Return the way forward up to the release, with the torque at each place's first visit."""
    x, working = getattr(curve, axis), [p for p in verdict.phases if p.name != "release"]
    if x is None or not working:
        return None
    samples = slice(working[0].start_index, working[-1].end_index + 1)
    x, torque_nm = x[samples], curve.torque_nm[samples]
    if (zero := verdict.features.get(origin) if origin else x[0]) is None:
        return None
    forward = 1 if x[-1] >= x[0] else -1
    places, first = np.unique(np.maximum.accumulate(forward * (x - zero)), return_index=True)
    return (places, torque_nm[first]) if len(places) > 1 else None


def _band(lines: Sequence[tuple[Floats, Floats]]) -> GroupBand | None:
    """Return the band over the stretch that half of the lines reach."""
    if not lines:
        return None
    start, end = np.median([(x[0], x[-1]) for x, _ in lines], axis=0)
    middle = 0.0 if start < 0 < end else (start + end) / 2
    grid = np.append(np.linspace(start, middle, _POINTS, False), np.linspace(middle, end, _POINTS))
    torques = np.array([np.interp(grid, x, y, np.nan, np.nan) for x, y in lines])
    reached = ~np.isnan(torques).all(axis=0)
    low, median, high = np.nanpercentile(torques[:, reached], _BAND_PERCENTILES, axis=0).tolist()
    return GroupBand(x=grid[reached].tolist(), low=low, median=median, high=high)


def _differences(
    groups: Sequence[Sequence[Verdict]], also: Sequence[str]
) -> list[FeatureDifference]:
    member = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    everyone = [verdict for group in groups for verdict in group]
    # A position's zero is the controller's choice, so tools would differ in it for no reason.
    names = [name for name, feature in FEATURES.items() if not feature.is_position]
    columns = {
        name: np.array([_value(verdict, name) for verdict in everyone], float)
        for name in (*names, *ESTIMATES, *also)
    }
    tests = {}
    for name, column in columns.items():
        samples = [column[(member == n) & ~np.isnan(column)] for n in range(len(groups))]
        samples = [sample for sample in samples if len(sample) >= MIN_CURVES]
        if len(samples) > 1:
            pooled = np.concatenate(samples)
            h, p_value = stats.kruskal(*samples) if np.ptp(pooled) else (0.0, 1.0)
            explained = (h - len(samples) + 1) / (len(pooled) - len(samples))
            tests[name] = max(float(explained), 0.0), float(p_value)
    chosen = [name for name in dict.fromkeys(also) if name in tests]
    clear = {name for name, (_, p_value) in tests.items() if p_value * len(tests) < _SIGNIFICANCE}
    rank = {name: tests[name][0] + _KEY_BONUS * (name in CHARTED) for name in clear}
    for name in sorted(clear, key=lambda name: (-rank[name], name)):
        if len(chosen) < _LISTED and not any(_alike(columns[name], columns[c]) for c in chosen):
            chosen.append(name)
    # Ranking what differs only by chance would put noise first.
    key_features = [name for name in CHARTED if name in tests and name not in chosen]
    chosen += key_features[: max(_LISTED - len(chosen), 0)]
    differences = []
    for name in chosen:
        column, (explained, _) = columns[name], tests[name]
        samples = [column[(member == n) & ~np.isnan(column)] for n in range(len(groups))]
        edges = _edges(samples)
        counts = [np.histogram(s.clip(edges[0], edges[-1]), edges)[0] for s in samples]
        differences.append(
            FeatureDifference(
                name=name,
                explained=explained,
                is_clear=name in clear,
                medians=[float(np.median(sample)) if len(sample) else None for sample in samples],
                edges=edges.tolist(),
                shares=[(count / max(count.sum(), 1)).tolist() for count in counts],
            )
        )
    return differences


def _value(verdict: Verdict, name: str) -> float | None:
    estimate = verdict.estimates.get(name)
    return estimate.value if estimate else verdict.features.get(name)


def _alike(one: Floats, other: Floats) -> bool:
    both = ~(np.isnan(one) | np.isnan(other))
    if both.sum() < MIN_CURVES or not (np.ptp(one[both]) and np.ptp(other[both])):
        return False
    return bool(abs(stats.spearmanr(one[both], other[both]).statistic) > _ALIKE)


def _edges(samples: Sequence[Floats]) -> Floats:
    """Span each group's middle 96 %. The outer bins take the rest, which would flatten all else."""
    ends = [np.percentile(sample, (2, 98)) for sample in samples if len(sample)]
    return np.histogram_bin_edges(np.ravel(ends), _BINS)
