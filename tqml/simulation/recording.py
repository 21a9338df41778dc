"""The samples of one tightening, and the edits that programs and loggers make to them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.curve import Floats
from tqml.simulation.design import Design
from tqml.simulation.response import Response


class Recording(NamedTuple):
    time_s: Floats
    angle_deg: Floats
    torque_nm: Floats
    force_n: Floats
    place_deg: Floats  # on the response's axis; NaN where the screw is not being driven on
    step: Floats  # counts up with each step of the program

    @property
    def size(self) -> int:
        return len(self.time_s)

    @property
    def stop(self) -> int:
        """The last sample at which the screw is driven on."""
        return int(np.flatnonzero(np.isfinite(self.place_deg))[-1])

    def take(self, which: Any) -> "Recording":
        return Recording(*(channel[which].copy() for channel in self))

    def resample(self, positions: Floats) -> "Recording":
        """Return the recording at fractional sample numbers."""
        numbers = np.arange(self.size)
        found = Recording(*(np.interp(positions, numbers, channel) for channel in self))
        return found._replace(step=np.floor(found.step))

    def passing(self, place_deg: float) -> int | None:
        """Return the sample at which the screw last passes a place; None if none shows it."""
        driven = np.flatnonzero(np.isfinite(self.place_deg))
        past = self.place_deg[driven] >= place_deg
        crossings = np.flatnonzero(past[1:] & ~past[:-1])
        return int(driven[crossings[-1] + 1]) if len(crossings) else None

    def insert(
        self, before: int, turned_deg: Floats, torque_nm: Floats, *, new_step: bool = False
    ) -> "Recording":
        """Add samples that do not drive the screw on. Later times and angles follow from them."""
        count, last = len(torque_nm), max(before - 1, 0)
        near = self.time_s[max(last - 4, 0) : last + 5]
        since_s = max(np.ptp(near) / max(len(near) - 1, 1), 1e-4) * np.arange(1, count + 1)
        out = self.take(np.r_[:before, np.full(count, last), before : self.size])
        added, later = slice(before, before + count), slice(before + count, None)
        out.time_s[added] += since_s
        out.time_s[later] += since_s[-1]
        out.angle_deg[added] += turned_deg
        out.angle_deg[later] += turned_deg[-1]
        out.torque_nm[added], out.place_deg[added] = torque_nm, np.nan
        out.step[before if before else count :] += new_step
        return out

    def then(self, later: "Recording") -> "Recording":
        return Recording(*map(np.concatenate, zip(self, later, strict=True)))


class Scene(NamedTuple):
    """What an effect may know. ``style`` draws the same numbers for each part of a design."""

    design: Design
    response: Response
    finished: bool  # the program met its aim
    style: Generator
    rng: Generator

    def level_deg(self, share: float) -> float:
        """Return where a share of the usual clamping torque is reached; infinity if never."""
        seated_nm, target_nm = self.design.rundown.seated_nm, self.design.program.target_nm
        return self.response.angle_at(seated_nm + share * (target_nm - seated_nm))


# An effect may change the recording that it is given.
Effect = Callable[[Recording, Scene], Recording]


def fractions(count: int) -> Floats:
    """Return ``count`` even steps from just above 0 to 1."""
    return np.arange(1, count + 1) / count
