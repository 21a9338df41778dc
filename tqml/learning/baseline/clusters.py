"""Split curves where there is a gap between them, and find the core of each part."""

import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from tqml.analysis import COLUMN, Analysis
from tqml.curve import Floats
from tqml.learning.baseline.course import courses_of
from tqml.learning.baseline.pattern import amounts, compared_features
from tqml.learning.baseline.usual import (
    LEAST_OF_PEAK,
    LEAST_OF_VALUE,
    are_common,
    least_deviations,
    percentiles,
)
from tqml.learning.defects.model import columns_of
from tqml.learning.folds import Ints

LEAST_MEMBERS = 3
_MOST_CLUSTERS, _CURVES_PER_CLUSTER = 8, 5
# Two clusters are distinct if their centres lie this many times the sum of their deviations apart.
# The halves of a normal distribution have 1.3, and those of an even one 1.7.
_DISTINCT = 2.6
# Among normal values, a quarter of all pairs differ by less than this many deviations.
_QUARTER_OF_PAIRS = 0.45
_FAR = 40.0  # deviations; beyond this all is equally far
_CORE_SHARE, _TRIMMINGS = 0.6, 3
_MAD_TO_SD, _Z_90 = 1.4826, 1.28
_MOST_PAIRED, _ENOUGH_FOR_SCATTER = 80, 12
_ABSENT_DEVIATIONS = 5.0


def clusters(analyses: Sequence[Analysis]) -> list[Ints]:
    """Return the members of each distinct cluster, the largest first."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    count = min(_MOST_CLUSTERS, len(analyses) // _CURVES_PER_CLUSTER)
    if count < 2:
        return [np.arange(len(analyses))]
    points = _points(analyses)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than clusters
        labels = KMeans(count, n_init=2, random_state=0).fit_predict(points)
    parts = [part for k in range(count) if len(part := np.flatnonzero(labels == k))]
    lone = [i for part in parts if len(part) < LEAST_MEMBERS for i in part]
    parts = [part for part in parts if len(part) >= LEAST_MEMBERS]
    while len(parts) > 1:
        pairs = combinations(range(len(parts)), 2)
        gap, a, b = min((_gap(points[parts[a]], points[parts[b]]), a, b) for a, b in pairs)
        if gap >= _DISTINCT:
            break
        parts[a] = np.concatenate((parts[a], parts.pop(b)))
    centres = np.array([np.median(points[part], axis=0) for part in parts])
    for i in lone:
        nearest = np.square(centres - points[i]).sum(axis=1).argmin()
        parts[nearest] = np.append(parts[nearest], i)
    return sorted(map(np.sort, parts), key=lambda part: -len(part))


def _points(analyses: Sequence[Analysis]) -> Floats:
    """Return amounts and course, each in deviations within a kind, whatever the kinds are."""
    values = np.array([analysis.values for analysis in analyses])
    (medians,) = percentiles(values, [50])
    columns = columns_of([*amounts(analyses[0].has_angle), "start_torque_nm"])
    course = np.nan_to_num(courses_of(analyses)[1][:, ::4])
    least = np.fmax(
        LEAST_OF_VALUE * np.abs(np.median(course, axis=0)),
        LEAST_OF_PEAK * medians[COLUMN["peak_torque_nm"]],
    )
    rows = np.hstack([values[:, columns], course])
    sd = np.fmax(_within(rows), np.append(least_deviations(medians)[columns], least))
    z = (rows - percentiles(rows, [50])) / sd
    return np.asarray(np.nan_to_num(z, nan=-_ABSENT_DEVIATIONS).clip(-_FAR, _FAR))


def _within(rows: Floats) -> Floats:
    """Return each column's deviation from its closest pairs, which are of one kind."""
    some = rows[:: 1 + len(rows) // _MOST_PAIRED]
    first, second = np.triu_indices(len(some), 1)
    return np.asarray(percentiles(np.abs(some[first] - some[second]), [25])[0] / _QUARTER_OF_PAIRS)


def _gap(a: Floats, b: Floats) -> float:
    """Return the way between two clusters, over their deviations along that way."""
    way = np.median(b, axis=0) - np.median(a, axis=0)
    way /= max(float(np.linalg.norm(way)), 1e-12)
    along = a @ way, b @ way
    (_, centre, high), (low, other, _) = (np.percentile(part, (10, 50, 90)) for part in along)
    # On the sides that face each other. A few points out of a long tail look tighter than they are.
    sides = np.array([high - centre, other - low]) / _Z_90
    larger = max(along, key=len)
    least = max(float(np.subtract(*np.percentile(larger, (90, 10)))) / (2 * _Z_90), 1.0)
    few = np.array([len(a), len(b)]) < _ENOUGH_FOR_SCATTER
    return float((other - centre) / np.maximum(sides, np.where(few, 2 * least, 1.0)).sum())


def outlyingness(analyses: Sequence[Analysis]) -> Floats:
    """Return how far each curve lies from the core of them all, as a multiple of the usual way.

    The core is the nearest `_CORE_SHARE`, so bad curves cannot widen the yardstick.
    """
    values = np.array([analysis.values for analysis in analyses])
    columns = columns_of(compared_features(analyses[0].has_angle))
    core: NDArray[np.bool_] = np.ones(len(values), bool)
    for _ in range(_TRIMMINGS):
        (medians,) = percentiles(values[core], [50])
        off = np.abs(values - medians)
        sd = np.fmax(_MAD_TO_SD * percentiles(off[core], [50])[0], least_deviations(medians))
        z = np.where(are_common(values[core]), off / sd, 0)[:, columns]
        z = np.nan_to_num(z, nan=_ABSENT_DEVIATIONS / 2).clip(0, 1e4)
        far = 1 + (z**4).sum(axis=1) ** 0.25
        core = far <= max(np.quantile(far, _CORE_SHARE), 1.5 * np.quantile(far, _CORE_SHARE / 2))
    return np.asarray(far / np.median(far[core]))
