"""Tighten one part after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.curve import Curve
from tqml.errors import UsageError
from tqml.simulation.defects import FAULTS, defects_of, why_not
from tqml.simulation.design import Design
from tqml.simulation.presets import PRESETS
from tqml.simulation.response import draw_part, respond
from tqml.simulation.tool import drive
from tqml.verdict import DEFECTS, GOOD_LABEL


@dataclass(frozen=True, slots=True, kw_only=True)
class Truth:
    """What happened in the joint. An angle is None if the tightening never got there."""

    defect: str | None
    severity: float | None
    seating_angle_deg: float | None  # first contact of the head
    yield_angle_deg: float | None  # the gradient has halved
    clamp_force_n: float  # at the stop
    friction: float  # at the stop; the same in the thread and under the head
    stiffness_n_per_mm: float

    @property
    def label(self) -> str:
        return self.defect or GOOD_LABEL


class Simulated(NamedTuple):
    curve: Curve
    truth: Truth


def simulate(
    design: Design | str,
    count: int,
    *,
    seed: int = 0,
    defect: str | Sequence[str] | None = None,
    defect_rate: float | None = None,
    severity: float | None = None,
    joint: str | None = None,
    with_force: bool = False,
) -> Iterator[Simulated]:
    """Return ``count`` tightenings of a design or preset, made as they are asked for.

    All are good unless ``defect`` or ``defect_rate`` is given. ``defect`` alone spoils every
    one; ``defect_rate`` alone draws from all defects the design can have. ``severity`` runs from
    0 to 1 and is drawn evenly if not given.
    """
    if isinstance(design, str):
        if design not in PRESETS:
            raise UsageError(f"unknown kind of joint {design!r}; choose from {', '.join(PRESETS)}")
        design = PRESETS[design]
    names = [defect] if isinstance(defect, str) else list(defect or ())
    for name in names:
        if name not in DEFECTS:
            raise UsageError(f"unknown defect {name!r}; choose from {', '.join(DEFECTS)}")
        if cause := why_not(design, name):
            raise UsageError(f"{name} does not apply to {design.name!r}: {cause}")
    for what, share in (("the defect rate", defect_rate), ("the severity", severity)):
        if share is not None and not 0 <= share <= 1:
            raise UsageError(f"{what} must be from 0 to 1, not {share}")
    if seed < 0:
        raise UsageError(f"the seed must not be negative, but is {seed}")
    rate = float(bool(names)) if defect_rate is None else defect_rate
    choices = names or defects_of(design)

    def tightenings() -> Iterator[Simulated]:
        for index in range(count):
            # A generator each, so that a curve does not depend on the defects before it.
            rng = np.random.default_rng((seed, index))
            chance, pick, drawn = rng.random(3).tolist()
            name = choices[int(pick * len(choices))] if chance < rate else None
            how_bad = drawn if severity is None else severity
            curve, truth = _tighten(design, name, how_bad, with_force, rng)
            # The digest keeps ids of different runs apart without giving the defect away.
            curve_id = f"{design.name}-{index:05d}-{curve.digest()[:6]}"
            yield Simulated(replace(curve, id=curve_id, joint=joint), truth)

    return tightenings()


def _tighten(
    design: Design, defect: str | None, severity: float, with_force: bool, rng: Generator
) -> Simulated:
    part = draw_part(design, rng)
    response = FAULTS[defect](part, severity, rng) if defect else respond(part, rng)
    recording = drive(design, response, rng)

    def if_reached(angle_deg: float | None) -> float | None:
        return angle_deg if angle_deg is not None and angle_deg <= recording.stop_deg else None

    curve = Curve(
        torque_nm=recording.torque_nm,
        angle_deg=recording.angle_deg,
        time_s=recording.time_s,
        force_n=recording.force_n if with_force else None,
        controller_result="ok" if recording.passed else "nok",
    )
    truth = Truth(
        defect=defect,
        severity=severity if defect else None,
        seating_angle_deg=if_reached(response.seating_deg),
        yield_angle_deg=if_reached(response.yield_deg),
        clamp_force_n=float(recording.force_n[-1]),
        friction=float(np.interp(recording.stop_deg, response.angle_deg, response.friction)),
        stiffness_n_per_mm=response.stiffness_n_per_mm,
    )
    return Simulated(curve, truth)
