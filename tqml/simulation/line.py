"""Tighten one part after another."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tqml.curve import MIN_SAMPLES, Curve
from tqml.errors import UsageError
from tqml.simulation.artefacts import ENDINGS, LOGGERS, SENSORS
from tqml.simulation.defects import FAULTS, defects_of, why_not
from tqml.simulation.design import Design
from tqml.simulation.presets import KINDS
from tqml.simulation.programs import PROGRAMS
from tqml.simulation.recording import Effect, Recording, Scene
from tqml.simulation.response import break_off, draw_part, respond
from tqml.simulation.tool import add_noise, add_release, drive, quantise
from tqml.verdict import DEFECTS, GOOD_LABEL


@dataclass(frozen=True, slots=True, kw_only=True)
class Truth:
    """What happened in the joint.

    Angles are on the record's own axis, and None if the record does not show the place or has no
    angle. Of several tightening strokes the last counts.
    """

    defect: str | None
    severity: float | None
    seating_angle_deg: float | None  # first contact of the head
    yield_angle_deg: float | None  # the gradient has halved
    clamp_force_n: float  # at the stop
    friction: float  # at the stop; the same in the thread and under the head
    stiffness_n_per_mm: float
    seating_index: int | None  # the first sample after contact
    yield_index: int | None
    stop_index: int  # the last sample at which the screw is driven on
    final_torque_nm: float  # there, or where the head broke off; without sign, offset or noise
    is_visible: bool  # False if the defect lies outside what was recorded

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
        if design not in KINDS:
            raise UsageError(f"unknown kind of joint {design!r}; choose from {', '.join(KINDS)}")
        design = KINDS[design]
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
            name = choices[int(pick * len(choices))] if chance < rate and choices else None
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
    if design.intent == "break_off":
        break_off(response, part, rng)
    recording, finished, passed = drive(design, response, rng)
    stop_deg = float(recording.place_deg[-1])

    def apply(effects: dict[str, Effect], recording: Recording) -> Recording:
        for name, effect in effects.items():
            if name in design.families:
                style = np.random.default_rng((design.style, zlib.crc32(name.encode())))
                recording = effect(recording, Scene(design, response, finished, style, rng))
        return recording

    recording = apply(PROGRAMS, recording)
    final_nm, force_n = recording.torque_nm[recording.stop], recording.force_n[-1].round(2)
    if response.break_deg <= stop_deg:
        final_nm = response.torque_at(response.break_deg)
    if ENDINGS.keys().isdisjoint(design.families):
        recording = add_release(recording, design.tool)
    recording = add_noise(apply(SENSORS, apply(ENDINGS, recording)), design, rng)
    if design.intent == "loosening":
        counts_up = np.random.default_rng((design.style, 1)).random() < 0.5
        recording.torque_nm[:] *= -1
        recording.angle_deg[:] *= 1 if counts_up else -1
    recording = apply(LOGGERS, recording)
    if recording.size < MIN_SAMPLES:
        recording = recording.take(np.minimum(np.arange(MIN_SAMPLES), recording.size - 1))
    recording = quantise(recording, design.tool)
    has_angle = "no_angle" not in design.families

    def find(place_deg: float | None) -> tuple[int | None, float | None]:
        """Return a place's sample and recorded angle."""
        index = None if place_deg is None else recording.passing(place_deg)
        if index is None or not has_angle or not design.families:
            return index, place_deg if index is not None and has_angle else None
        pair = slice(index - int(math.isfinite(recording.place_deg[index - 1])), index + 1)
        return index, float(
            np.interp(place_deg or 0, recording.place_deg[pair], recording.angle_deg[pair])
        )

    seating_index, seating_deg = find(response.seating_deg)
    yield_index, yield_deg = find(response.yield_deg)
    begin_by_deg, last_until_deg = response.shows_deg
    curve = Curve(
        torque_nm=recording.torque_nm,
        angle_deg=recording.angle_deg if has_angle else None,
        time_s=None if "no_time" in design.families else recording.time_s,
        force_n=recording.force_n if with_force else None,
        controller_result="ok" if passed else "nok",
    )
    truth = Truth(
        defect=defect,
        severity=severity if defect else None,
        seating_angle_deg=seating_deg,
        yield_angle_deg=yield_deg,
        clamp_force_n=float(force_n),
        friction=float(np.interp(stop_deg, response.angle_deg, response.friction)),
        stiffness_n_per_mm=response.stiffness_n_per_mm,
        seating_index=seating_index,
        yield_index=yield_index,
        stop_index=recording.stop,
        final_torque_nm=abs(float(final_nm)),
        is_visible=bool(
            np.nanmin(recording.place_deg) <= max(begin_by_deg, 0) and last_until_deg <= stop_deg
        ),
    )
    return Simulated(curve, truth)
