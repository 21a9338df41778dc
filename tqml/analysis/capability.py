"""Process capability of one quantity against its limits."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Mean distance between two draws from a normal distribution, in standard deviations (1.128).
_D2 = 2 / math.sqrt(math.pi)


@dataclass(frozen=True, slots=True, kw_only=True)
class Capability:
    """How well a process fits its limits, with ``None`` for what cannot be known.

    Cp and Cpk rest on ``sd_within``, the short-term spread from each value to the next. Pp and
    Ppk rest on ``sd_overall``, which also holds drift. Cp and Pp need both limits. ``below``
    and ``above`` count the values outside them.
    """

    count: int
    mean: float | None = None
    sd_within: float | None = None
    sd_overall: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    below: int = 0
    above: int = 0
    cp: float | None = None
    cpk: float | None = None
    pp: float | None = None
    ppk: float | None = None


def capability(values: ArrayLike, low: float | None, high: float | None) -> Capability:
    """Return the capability of values in production order. NaN and ``None`` are left out.

    >>> round(capability([9.0, 10.0, 11.0], 4.0, 13.0).ppk, 2)
    1.0
    """
    series = np.asarray(values, dtype=np.float64)
    series = series[np.isfinite(series)]
    if not len(series):
        return Capability(count=0)
    mean = float(series.mean())
    sd_within = sd_overall = None
    if len(series) > 1:
        sd_within = float(np.abs(np.diff(series)).mean()) / _D2
        # Rounding in the mean would give equal values a tiny spread, and a huge index.
        sd_overall = float(series.std(ddof=1)) if sd_within else 0.0
    cp, cpk = _indices(mean, sd_within, low, high)
    pp, ppk = _indices(mean, sd_overall, low, high)
    return Capability(
        count=len(series),
        mean=mean,
        sd_within=sd_within,
        sd_overall=sd_overall,
        minimum=float(series.min()),
        maximum=float(series.max()),
        below=0 if low is None else int((series < low).sum()),
        above=0 if high is None else int((series > high).sum()),
        cp=cp,
        cpk=cpk,
        pp=pp,
        ppk=ppk,
    )


def _indices(
    mean: float, sd: float | None, low: float | None, high: float | None
) -> tuple[float | None, float | None]:
    """Return the tolerance over six sigma, and the distance to the nearer limit over three."""
    margins = ([] if low is None else [mean - low]) + ([] if high is None else [high - mean])
    if not sd or not margins:
        return None, None
    return sum(margins) / (6 * sd) if len(margins) == 2 else None, min(margins) / (3 * sd)
