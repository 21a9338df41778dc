"""How one joint answers being turned, free of anything the tool adds."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from tqml.curve import Floats
from tqml.simulation.design import Design, Program

_GRID_DEG = 3.0
_CLAMPING_POINTS = 400


@dataclass(slots=True, kw_only=True)
class Response:
    """Channels over the tool's angle, as far as the program could ever turn."""

    angle_deg: Floats
    prevailing_nm: Floats  # all torque that makes no clamp force
    clamping_nm: Floats
    force_n: Floats
    friction: Floats
    stiffness_n_per_mm: float
    seating_deg: float | None
    yield_deg: float | None
    end_deg: float = math.inf  # where the operator lets go
    blind_deg: float = 0.0  # the controller ignores torque before this
    break_deg: float = math.inf  # where a head that is meant to breaks off
    # A record shows the defect if it begins by the first angle and lasts until the second.
    shows_deg: tuple[float, float] = (math.inf, 0.0)

    @property
    def torque_nm(self) -> Floats:
        return self.prevailing_nm + self.clamping_nm

    def torque_at(self, angle_deg: float) -> float:
        return float(np.interp(angle_deg, self.angle_deg, self.torque_nm))

    def angle_at(self, torque_nm: float) -> float:
        """Return where the torque first reaches a level; infinity if it never does."""
        torque = self.torque_nm
        first = int(np.searchsorted(self.angle_deg, self.blind_deg))
        index = first + int(np.argmax(torque[first:] >= torque_nm))
        if torque[index] < torque_nm:
            return math.inf
        around = slice(max(index - 1, first), index + 1)
        return float(np.interp(torque_nm, torque[around], self.angle_deg[around]))

    def stop_deg(self, program: Program) -> float:
        """Return where the program's aim is met; infinity if it never is."""
        if self.break_deg < math.inf:
            return self.end_deg
        if program.turn_deg is None:
            return min(self.angle_at(program.target_nm), program.drive_deg)
        return self.angle_at(program.snug_nm) + program.turn_deg

    def scale_load(self, share: Floats | float) -> None:
        self.force_n = self.force_n * share
        self.clamping_nm = self.clamping_nm * share


def scatter(deviation: float, rng: Generator) -> float:
    """Return a log-normal factor around 1, cut at 3.5 deviations."""
    return math.exp(deviation * min(max(rng.standard_normal(), -3.5), 3.5))


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return low * (high / low) ** rng.random()


def ramp(x: Floats, start: float, width: float) -> Floats:
    """Rise smoothly from 0 to 1."""
    share = np.minimum(np.maximum((x - start) / width, 0.0), 1.0)
    return share * share * (3 - 2 * share)


def wander(x: Floats, length: float, rng: Generator) -> Floats:
    """Return smooth noise of about unit size that changes over ``length``; x ascends from 0."""
    position = x / length + rng.random()
    index = position.astype(np.intp)
    knots = rng.standard_normal(index[-1] + 2).clip(-2.5, 2.5)
    return knots[index] + np.diff(knots)[index] * ramp(position - index, 0, 1)


def humps(x: Floats, crest_deg: float, rng: Generator) -> Floats:
    """Return ragged humps of height about 1, where a ruined thread catches once per turn."""
    turn = np.radians(x - crest_deg + 12 * wander(x, 400, rng))
    main = (0.5 + 0.5 * np.cos(turn)) ** rng.uniform(1, 3.5)
    side = (0.5 + 0.5 * np.cos(turn - rng.uniform(1.5, 4.5))) ** 8
    ragged = 1 + 0.15 * wander(x, 360, rng) + rng.uniform(0.02, 0.18) * wander(x, 25, rng)
    return (main + rng.uniform(0, 0.5) * side) * ragged


def draw_part(design: Design, rng: Generator) -> Design:
    """Return the design with the values of one part from the line."""
    rundown = design.rundown
    level = scatter(rundown.level_scatter, rng)
    return replace(
        design,
        friction=design.friction * scatter(design.friction_scatter, rng),
        stiffness_n_per_mm=design.stiffness_n_per_mm * scatter(design.stiffness_scatter, rng),
        yield_force_n=design.yield_force_n * scatter(design.yield_scatter, rng),
        knee_deg=design.knee_deg * scatter(0.15, rng),
        rundown=replace(
            rundown,
            angle_deg=rundown.angle_deg * scatter(rundown.angle_scatter, rng),
            start_nm=rundown.start_nm * level * scatter(rundown.level_scatter, rng),
            end_nm=rundown.end_nm * level,
            hump_nm=rundown.hump_nm * level,
            drilling_nm=rundown.drilling_nm * level,
            lock_nm=rundown.lock_nm * level,
            shoulder_nm=rundown.shoulder_nm * rng.uniform(0.2, 1.8),
            shoulder_deg=rundown.shoulder_deg * rng.uniform(0.6, 1.4),
            wave=rundown.wave * rng.uniform(0.2, 1.8),
        ),
    )


def respond(part: Design, rng: Generator) -> Response:
    if part.intent == "loosening":
        return _loosen(part, rng)
    seating_deg = part.rundown.angle_deg
    angle = _grid(part)
    past = np.maximum(angle - seating_deg, 0.0)
    knee = np.minimum(past, part.knee_deg)
    stretch_deg = past - knee + knee * knee / (2 * part.knee_deg)
    if part.shelf_deg:
        from_deg = part.elastic_deg * part.shelf_load ** (1 / (1 + part.stiffness_bend))
        flattened = np.clip((stretch_deg - from_deg) / part.shelf_deg, 0, 1)
        stretch_deg -= flattened * max(part.shelf_deg - 0.3 * from_deg, 0)
    elastic_n = part.preload_n * (stretch_deg / part.elastic_deg) ** (1 + part.stiffness_bend)
    sharpness = part.yield_sharpness
    held_n = elastic_n / (1 + (elastic_n / part.yield_force_n) ** sharpness) ** (1 / sharpness)
    # Hardening runs out: steel breaks at about 1.25 times its yield strength.
    reserve_n = 0.25 * part.yield_force_n
    force = held_n + reserve_n * np.tanh(part.hardening * (elastic_n - held_n) / reserve_n)
    load = np.minimum(force / part.preload_n, 2.0)
    friction = part.friction * (1 + part.friction_per_load * (load - 1))
    if part.friction_wander:
        friction *= 1 + part.friction_wander * wander(past, part.elastic_deg / 6, rng)
    return Response(
        angle_deg=angle,
        prevailing_nm=_prevailing_nm(part, angle, rng),
        clamping_nm=force * part.screw.nm_per_n(friction),
        force_n=force,
        friction=friction,
        stiffness_n_per_mm=part.stiffness_n_per_mm,
        seating_deg=seating_deg,
        # Here the gradient has halved, which is how tools define the yield point.
        yield_deg=float(np.interp(part.yield_force_n, elastic_n, angle, right=math.inf)),
        blind_deg=part.rundown.drilling_until * seating_deg,
    )


def _loosen(part: Design, rng: Generator) -> Response:
    """Return the size of the torque that undoes a joint."""
    style = np.random.default_rng(part.style)
    wind_deg = log_uniform(2, 25, style) if style.random() < 0.65 else 1e-6
    sticks = style.uniform(0, 0.4) if wind_deg > 1 else 0.0  # the breakaway
    x = np.r_[np.arange(0, 60, 0.5), np.arange(60, part.program.max_angle_deg + 3, _GRID_DEG)]
    past = np.maximum(x - wind_deg, 0)
    if style.random() < 0.5:
        load = np.maximum(1 - past / part.elastic_deg, 0) ** style.uniform(1, 2)
    else:
        load = np.exp(-past / (part.elastic_deg * style.uniform(0.3, 2)))
    wound = np.minimum((x + 1e-6) / wind_deg, 1)
    peak_nm = (part.program.target_nm - part.rundown.seated_nm) * rng.uniform(0.6, 0.9)
    drag = 1 + part.rundown.wave * np.sin(np.radians(x)) + 0.1 * wander(x, 200, rng)
    drag *= 1 - style.uniform(0, 0.9) * x / x[-1]
    return Response(
        angle_deg=x,
        prevailing_nm=0.8 * part.rundown.seated_nm * drag * wound,
        clamping_nm=peak_nm * load * wound * (1 - sticks * ramp(past, 0, style.uniform(1, 10))),
        force_n=part.preload_n * load,
        friction=np.full(len(x), part.friction),
        stiffness_n_per_mm=part.stiffness_n_per_mm,
        seating_deg=None,
        yield_deg=None,
    )


def break_off(response: Response, part: Design, rng: Generator) -> None:
    """Shear the head at about the target. The joint keeps its load, and the tool spins on."""
    at_deg = response.angle_at(part.program.target_nm * rng.uniform(0.95, 1))
    if at_deg < response.end_deg:
        x = response.angle_deg
        left = 1 - ramp(x, at_deg, rng.uniform(1, 12))
        response.force_n = np.interp(np.minimum(x, at_deg), x, response.force_n)
        response.clamping_nm = np.minimum(response.clamping_nm, response.torque_at(at_deg)) * left
        response.prevailing_nm = response.prevailing_nm * left + 0.005 * part.program.target_nm
        response.break_deg = at_deg
        response.end_deg = min(at_deg + log_uniform(20, 400, rng), part.program.max_angle_deg)
        if response.yield_deg is not None and response.yield_deg > at_deg:
            response.yield_deg = None


def _grid(part: Design) -> Floats:
    """Return angles that lie closer together where the joint clamps."""
    start, end = part.rundown.angle_deg, part.program.max_angle_deg
    span = min(part.knee_deg + part.shelf_deg + 3 * part.elastic_deg, _CLAMPING_POINTS * _GRID_DEG)
    return np.concatenate(
        (
            np.arange(0, start, _GRID_DEG),
            np.linspace(start, start + span, _CLAMPING_POINTS, endpoint=False),
            np.arange(start + span, end + _GRID_DEG, _GRID_DEG),
        )
    )


def _prevailing_nm(part: Design, angle: Floats, rng: Generator) -> Floats:
    rundown = part.rundown
    # Once seated, the screw goes no deeper, so the prevailing torque stays as it is.
    x = angle[: np.searchsorted(angle, rundown.angle_deg) + 1]
    climb = (x / rundown.angle_deg) ** rundown.exponent
    if rundown.climb_until < 1:
        climb = np.minimum(climb / rundown.climb_until**rundown.exponent, 1)
    level = rundown.start_nm + (rundown.end_nm - rundown.start_nm) * climb
    if rundown.hump_nm:
        level += (
            rundown.hump_nm * (x / rundown.hump_deg) ** 2 * np.exp(2 - 2 * x / rundown.hump_deg)
        )
    if rundown.drilling_nm:
        # The tip drills at a lower torque, then the thread is rolled, then the screw runs free.
        share = x / (rundown.drilling_until * rundown.angle_deg)
        style = np.random.default_rng(part.style)
        crest, drills = style.uniform(0.35, 0.75), max(style.uniform(-0.4, 0.6), 0)
        rolling = ramp(share, crest - 0.33, 0.33) - ramp(share, crest, style.uniform(0.08, 0.24))
        drilling = drills * (ramp(share, 0, 0.05) - ramp(share, crest - 0.25, 0.1))
        level += rundown.drilling_nm * np.maximum(rolling, drilling)
    if rundown.lock_nm:
        bite_deg = rundown.lock_from * rundown.angle_deg
        level += rundown.lock_nm * ramp(x, bite_deg, min(500, 0.4 * (x[-1] - bite_deg)))
    turn = np.radians(x) + rng.uniform(0, math.tau)
    wave = np.sin(turn) + rng.uniform(0, 0.45) * np.sin(2 * turn + rng.uniform(0, math.tau))
    unrest = rundown.wave * wave * (1 + 0.3 * wander(x, 500, rng))
    unrest += rundown.wander * (wander(x, 300, rng) + 0.4 * wander(x, 45, rng))
    level *= np.maximum(1 + unrest, 0.1)
    if rundown.shoulder_nm:
        width = rundown.shoulder_deg
        level += rundown.shoulder_nm * ramp(x, x[-1] - width, width * rng.uniform(0.15, 1.2))
    return np.concatenate((level, np.full(len(angle) - len(x), level[-1])))
