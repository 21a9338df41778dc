"""A good curve in a form that faults can be worked into, keeping the tool's own noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from tqml.analysis import Analysis
from tqml.analysis.clean import INDEX, RAW, SMOOTH
from tqml.analysis.signal import onward
from tqml.curve import Curve, Floats

_MOST_NEW_SAMPLES = 3000


@dataclass(frozen=True, slots=True, eq=False)
class EditableCurve:
    """Samples from the start to shut-off. Torque is a share of the peak.

    ``x`` is in degrees, nominal without angle.
    ``foot`` is where the final rise begins, and ``level`` the prevailing torque there.
    """

    x: Floats
    y: Floats
    time_s: Floats | None
    foot: float
    level: float
    peak_nm: float
    has_angle: bool
    yields: bool
    noise: Floats  # on cells of `cell_deg`
    cell_deg: float

    @classmethod
    def of(cls, curve: Curve, analysis: Analysis) -> Self:
        profile, marks, peak_nm = analysis.profile, analysis.marks, analysis["peak_torque_nm"]
        cells = np.arange(profile.shape[1])
        last = next((p.start_index for p in analysis.phases if p.name == "release"), len(curve))
        samples = np.arange(analysis.index_of(0), last)
        x = np.interp(samples, profile[INDEX], cells * analysis.cell_deg)
        y = curve.torque_nm[samples] / (-peak_nm if analysis.is_negative else peak_nm)
        time_s = None
        if curve.time_s is not None:
            time_s = onward(curve.time_s[samples], 0.0)
        if (block := len(x) // (2 * len(cells))) > 1:  # the analysis averages them anyway

            def means(values: Floats) -> Floats:
                return values[len(values) % block :].reshape(-1, block).mean(axis=1)

            x, y, time_s = means(x), means(y), None if time_s is None else means(time_s)
        foot = marks.rising if marks.rising >= 0 else cells[-1]
        noise = (profile[RAW] - profile[SMOOTH])[: max(int(foot), 20)]
        limit = np.percentile(np.abs(noise), 95)
        return cls(
            x,
            y,
            time_s,
            foot * analysis.cell_deg,
            marks.prevailing,
            peak_nm,
            analysis.has_angle,
            marks.yielded > 0,
            noise.clip(-limit, limit),
            analysis.cell_deg,
        )

    @property
    def end(self) -> float:
        return float(self.x[-1])

    def curve(self) -> Curve:
        angle_deg = self.x if self.has_angle else None
        return Curve(torque_nm=self.y * self.peak_nm, angle_deg=angle_deg, time_s=self.time_s)

    def with_torque(self, y: Floats) -> Self:
        return replace(self, y=y)

    def at(self, x: float) -> float:
        return float(np.interp(x, self.x, self.y))

    def reaching(self, share: float) -> float:
        """Return where the clamping has made this share of its rise."""
        rise = np.maximum.accumulate(np.where(self.x >= self.foot, self.y - self.level, 0))
        return float(self.x[np.argmax(rise >= share * rise[-1])])

    def stretched(self, start: float, stop: float, factor: float) -> Self:
        """Make a stretch longer or shorter at the same speed."""
        inside = self.x.clip(start, stop)
        time_s = self.time_s
        if time_s is not None:
            time_s = time_s + (factor - 1) * time_s.clip(*np.interp((start, stop), self.x, time_s))
        foot = self.foot + (factor - 1) * (min(max(self.foot, start), stop) - start)
        return replace(self, x=self.x + (factor - 1) * (inside - start), time_s=time_s, foot=foot)

    def without(self, start: float, stop: float) -> Self:
        """Cut a stretch out and close the gap."""
        closed = self.stretched(start, stop, 0.0)
        kept = (self.x <= start) | (self.x > stop)
        kept[0] = True  # a coarse record may begin past ``start``
        time_s = None if closed.time_s is None else closed.time_s[kept]
        return replace(closed, x=closed.x[kept], y=self.y[kept], time_s=time_s)

    def until(self, stop: float) -> Self:
        return self.without(stop, max(stop, self.end))

    def until_peak(self) -> Self:
        """Shut off where torque first reaches the usual peak."""
        return self.until(float(self.x[np.argmax(self.y >= 1)])) if self.y.max() >= 1 else self

    def run_on(self, past: Floats, y: Floats, rng: Generator) -> Self:
        """Turn on from the end, with torque ``y`` at the angles ``past`` and the tool's noise."""
        step = max(self.end / len(self.x), past[-1] / _MOST_NEW_SAMPLES, 0.25)
        more = np.arange(step, past[-1] + step, step)
        cells = (more / self.cell_deg).astype(np.intp) + rng.integers(len(self.noise))
        torque = (
            np.interp(more, past, y) + rng.uniform(0.2, 1.3) * self.noise[cells % len(self.noise)]
        )
        time_s = self.time_s
        if time_s is not None:
            s_per_deg = (time_s[-1] - time_s[0]) / max(self.end, step)
            time_s = np.concatenate((time_s, time_s[-1] + more * s_per_deg))
        x = np.concatenate((self.x, self.end + more))
        return replace(self, x=x, y=np.concatenate((self.y, torque)), time_s=time_s)
