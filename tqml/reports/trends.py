"""How verdicts and measurements move from one period to the next."""

from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tqml.curve import Floats
from tqml.reports.rows import CLOCK_START

_FEWEST, _MOST = 6, 60  # periods
_CURVES_A_PERIOD = 10
DATED_SHARE = 0.9
_SECONDS = {
    "second": 1,
    "minute": 60,
    "5 minutes": 300,
    "15 minutes": 900,
    "hour": 3600,
    "4 hours": 14_400,
    "day": 86_400,
    "week": 604_800,
}
_CALENDAR = {"month": ("M", "%Y-%m"), "year": ("Y", "%Y")}


class Periods(NamedTuple):
    """Runs of a series in production order; period ``i`` is ``edges[i]:edges[i + 1]``."""

    title: str
    labels: list[str]
    edges: list[int]


def moment(clock_s: float) -> datetime:
    return CLOCK_START + timedelta(seconds=int(clock_s))


def periods_of(clock_s: Floats) -> Periods:
    """Divide sorted times, NaN last, into hours, days or the like; without times, into runs.

    Periods without a curve are left out, so neither a holiday nor an unset clock squeezes the rest.
    """
    most = min(max(len(clock_s) // _CURVES_A_PERIOD, _FEWEST), _MOST)
    dated = clock_s[~np.isnan(clock_s)].astype(np.int64)
    if len(dated) >= DATED_SHARE * len(clock_s) and dated[0] < dated[-1]:
        for name in (*_SECONDS, *_CALENDAR):
            keys = _keys(dated, name)
            starts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
            if len(starts) <= most:
                labels = [_label(dated[start], name) for start in starts]
                return Periods(f"by {name}", labels, [*starts.tolist(), len(dated)])
    size = -(-len(clock_s) // most)
    edges = [*range(0, len(clock_s), size), len(clock_s)]
    return Periods("by run of curves", [f"no. {start + 1:,}" for start in edges[:-1]], edges)


def counts_by_period(outcomes: Floats, periods: Periods) -> list[list[int]]:
    """Return the counts of ok, suspect and nok, given as 0, 1 and 2."""
    runs = (outcomes[start:end].astype(np.intp) for start, end in pairwise(periods.edges))
    return [np.bincount(run, minlength=3).tolist() for run in runs]


def spread_by_period(values: Floats, periods: Periods) -> Floats:
    """Return rows of the 5th, 50th and 95th percentile; NaN where a period has no value."""
    spread = np.full((3, len(periods.labels)), np.nan)
    for index, (start, end) in enumerate(pairwise(periods.edges)):
        run = np.sort(values[start:end])
        if count := int(run.searchsorted(np.nan)):
            places = np.array([0.05, 0.5, 0.95]) * (count - 1)
            spread[:, index] = np.interp(places, np.arange(count), run[:count])
    return spread


def _keys(clock_s: np.ndarray, period: str) -> np.ndarray:
    if period in _SECONDS:
        return clock_s // _SECONDS[period]
    times = np.datetime64(CLOCK_START, "s") + clock_s.astype("timedelta64[s]")
    return times.astype(f"datetime64[{_CALENDAR[period][0]}]").astype(np.int64)


def _label(clock_s: int, period: str) -> str:
    if period in _CALENDAR:
        return moment(clock_s).strftime(_CALENDAR[period][1])
    seconds = _SECONDS[period]
    start = moment(clock_s - clock_s % seconds).isoformat(" ")
    return start if seconds < 60 else start[:16] if seconds < 86_400 else start[:10]
