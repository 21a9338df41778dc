"""Friction coefficients from a rig's torque and force, as ISO 16047 defines them.

Each comes from the slope of a line with an intercept, which takes up prevailing torque, the
rig's drag and the sensors' offsets. A ratio of torque to force would count those as friction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.stats import linregress

from tqml import mechanics
from tqml.curve import Floats
from tqml.engineering.scatter import Scatter
from tqml.errors import InputError
from tqml.learning.calibration.force_channel import loading, upright
from tqml.mechanics.parts import Fastener

CHANNELS = {"total": "torque_nm", "thread": "thread_torque_nm", "bearing": "bearing_torque_nm"}
# Shares of the highest force: below lies seating, above it yield or shut-off.
_FIT_FROM, _FIT_TO = 0.2, 0.9
_ENOUGH_POINTS = 8
_STRAIGHT_R2 = 0.95
_LARGE_INTERCEPT = 0.1


class Fit(NamedTuple):
    coefficient: float | None  # None without the screw's geometry
    slope_nm_per_n: float
    intercept_nm: float
    residual_sd_nm: float
    r_squared: float


@dataclass(frozen=True, slots=True, kw_only=True)
class FrictionRun:
    id: str
    from_n: float
    to_n: float
    fits: dict[str, Fit]
    nut_factor: float | None
    notes: list[str]
    force_n: Floats = field(repr=False)
    torques_nm: dict[str, Floats] = field(repr=False)


def fit_friction(
    channels: Mapping[str, Floats], screw: Fastener | None, id: str, source: str
) -> FrictionRun:
    """Fit one run. Of the three torques, any two give the third."""
    torques = {part: upright(channels[name]) for part, name in CHANNELS.items() if name in channels}
    if not torques or "force_n" not in channels:
        role = "force" if torques else "torque"
        raise InputError(f"no {role}; name its column with --column {role}=NAME", source)
    notes = []
    if len(torques) == 2:
        missing = next(part for part in CHANNELS if part not in torques)
        first, second = torques.values()
        torques[missing] = first + second if missing == "total" else first - second
        notes.append(f"the {missing} torque is computed from the other two")
        torques = {part: torques[part] for part in CHANNELS}

    way_up = loading(next(iter(torques.values())), channels["force_n"], source)
    count, driven = len(way_up.force_n), way_up.driven
    share = way_up.force_n[driven] / way_up.force_n.max()
    used = driven[(share >= _FIT_FROM) & (share <= _FIT_TO)]
    if len(used) < _ENOUGH_POINTS:  # a short table of load steps
        used = driven[share > 0.02]
    force_n = upright(channels["force_n"])[:count]
    if len(np.unique(force_n[used])) < 3:
        raise InputError("a fit needs at least three different forces above zero", source)

    fits = {}
    for part, torque_nm in torques.items():
        line = linregress(force_n[used], torque_nm[used])
        if not line.slope > 0:
            raise InputError(f"the {part} torque does not rise with the force", source)
        residuals = torque_nm[used] - line.intercept - line.slope * force_n[used]
        slope, r_squared = float(line.slope), float(line.rvalue**2)
        mu = _coefficient(part, slope, screw) if screw else None
        fits[part] = Fit(mu, slope, float(line.intercept), float(residuals.std(ddof=2)), r_squared)
        if r_squared < _STRAIGHT_R2:
            notes.append(f"the {part} torque is far from a straight line (R² {r_squared:.2f})")
        if abs(line.intercept) > _LARGE_INTERCEPT * torque_nm[used].max():
            notes.append(
                f"the {part} torque has an intercept of {line.intercept:.3g} N·m: prevailing "
                "torque, a sensor's offset, or friction that changes with the load"
            )
        if mu is not None and not 0 < mu < 1:
            raise InputError(
                f"the {part} friction would be {mu:.3g}, which no screw has; "
                "check the thread and the units of torque and force",
                source,
            )
    nut_factor = None
    if screw and "total" in fits:
        nut_factor = mechanics.nut_factor(
            torque_nm=fits["total"].slope_nm_per_n,
            preload_n=1,
            diameter_mm=screw.thread.diameter_mm,
        )
    return FrictionRun(
        id=id,
        from_n=float(force_n[used].min()),
        to_n=float(force_n[used].max()),
        fits=fits,
        nut_factor=nut_factor,
        notes=notes + way_up.notes,
        force_n=force_n,
        torques_nm={part: torque_nm[:count] for part, torque_nm in torques.items()},
    )


def friction_scatter(runs: Sequence[FrictionRun]) -> dict[str, Scatter]:
    """Return the scatter between runs of each figure that any of them has."""
    columns = {
        f"{part}_friction": [run.fits[part].coefficient for run in runs if part in run.fits]
        for part in CHANNELS
    }
    columns["nut_factor"] = [run.nut_factor for run in runs]
    columns["torque_nm_per_n"] = [r.fits["total"].slope_nm_per_n for r in runs if "total" in r.fits]
    known = {name: [v for v in values if v is not None] for name, values in columns.items()}
    return {name: Scatter.of(values) for name, values in known.items() if values}


def _coefficient(part: str, nm_per_n: float, screw: Fastener) -> float:
    thread, radius_mm = screw.thread, screw.radius_mm
    if part == "thread":
        return mechanics.thread_friction(thread, torque_nm=nm_per_n, preload_n=1)
    if part == "bearing":
        return mechanics.bearing_friction(torque_nm=nm_per_n, preload_n=1, radius_mm=radius_mm)
    return mechanics.total_friction(thread, torque_nm=nm_per_n, preload_n=1, radius_mm=radius_mm)
