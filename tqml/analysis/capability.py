"""Process capability of one quantity against its limits."""

import math
from collections.abc import Iterable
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
    return capability_of_batches([values], low, high)


def capability_of_batches(
    batches: Iterable[ArrayLike], low: float | None, high: float | None
) -> Capability:
    """Return the capability of a series too long to hold, given in consecutive batches."""
    count = below = above = 0
    mean = squares = ranges = last = 0.0
    minimum, maximum = math.inf, -math.inf
    for batch in batches:
        values = np.asarray(batch, dtype=np.float64)
        values = values[np.isfinite(values)]
        if not len(values):
            continue
        ranges += float(np.abs(np.diff(values, prepend=last if count else values[0])).sum())
        last = values[-1]
        # Squares are summed about each batch's own mean, so a large offset costs no digits.
        shift, share = float(values.mean()) - mean, len(values) / (count + len(values))
        squares += float(values.var()) * len(values) + shift**2 * count * share
        mean += shift * share
        count += len(values)
        minimum, maximum = min(minimum, float(values.min())), max(maximum, float(values.max()))
        below += 0 if low is None else int((values < low).sum())
        above += 0 if high is None else int((values > high).sum())
    if not count:
        return Capability(count=0)

    sd_within = sd_overall = None
    if count > 1:
        sd_within = ranges / (count - 1) / _D2
        # Rounding in the mean would give equal values a tiny spread, and a huge index.
        sd_overall = math.sqrt(squares / (count - 1)) if ranges else 0.0
    cp, cpk = _indices(mean, sd_within, low, high)
    pp, ppk = _indices(mean, sd_overall, low, high)
    return Capability(
        count=count,
        mean=mean,
        sd_within=sd_within,
        sd_overall=sd_overall,
        minimum=minimum,
        maximum=maximum,
        below=below,
        above=above,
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
