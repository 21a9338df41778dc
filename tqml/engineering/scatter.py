"""How a value differs from run to run."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple, Self


class Scatter(NamedTuple):
    runs: int
    mean: float
    sd: float | None  # None for a single run
    min: float
    max: float

    @classmethod
    def of(cls, values: Sequence[float]) -> Self:
        sd = statistics.stdev(values) if len(values) > 1 else None
        return cls(len(values), statistics.fmean(values), sd, min(values), max(values))
