"""One joint with its tool and program. Change one with `dataclasses.replace`.

A field named ``*_scatter`` is the relative standard deviation from one tightening to the next.
"""

import math
from dataclasses import dataclass
from typing import Literal

from tqml.curve import Floats

Intent = Literal["torque", "angle", "yield", "break_off", "loosening"]
_INTENTS: dict[str, Intent] = {
    "to_angle": "angle",
    "break_off": "break_off",
    "loosening": "loosening",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Screw:
    diameter_mm: float
    pitch_mm: float
    pitch_diameter_mm: float
    head_diameter_mm: float
    hole_diameter_mm: float
    property_class: str | None  # None for a screw that forms its thread in plastic

    def nm_per_n(self, friction: float | Floats) -> float | Floats:
        """Return torque per clamp force, with one friction in the thread and under the head."""
        radii_mm = (
            self.pitch_diameter_mm / math.sqrt(3)
            + (self.head_diameter_mm + self.hole_diameter_mm) / 4
        )
        return (self.pitch_mm / math.tau + friction * radii_mm) / 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class Rundown:
    """The torque it takes to turn the screw before it clamps anything."""

    angle_deg: float
    angle_scatter: float = 0.02
    start_nm: float
    end_nm: float
    exponent: float = 1.0  # of the climb from start to end
    level_scatter: float = 0.08
    climb_until: float = 1.0  # share of the rundown after which the level stays
    drilling_nm: float = 0.0  # drilling or rolling in sheet; may pass the final torque
    drilling_until: float = 0.0  # share of the rundown; the controller ignores torque until then
    hump_nm: float = 0.0  # forming the first turns
    hump_deg: float = 360.0
    lock_nm: float = 0.0  # a locking insert or patch
    lock_from: float = 0.4  # share of the rundown before the lock bites
    shoulder_nm: float = 0.0  # the parts being drawn together; varies widely
    shoulder_deg: float = 150.0
    wave: float = 0.08  # usual once-per-turn amplitude, as a share of the level
    wander: float = 0.04  # irregular, likewise

    @property
    def seated_nm(self) -> float:
        return self.end_nm + self.lock_nm + self.shoulder_nm


@dataclass(frozen=True, slots=True)
class Step:
    """One speed, kept until either threshold is passed; the last step runs to the stop."""

    rpm: float
    until_deg: float = math.inf
    until_nm: float = math.inf
    pause_s: float = 0.0  # standstill before the step


@dataclass(frozen=True, slots=True, kw_only=True)
class Program:
    """Stops at ``target_nm``, or with ``turn_deg`` that far past ``snug_nm``.

    Under angle control ``target_nm`` is the torque expected at the end. With ``drive_deg`` the
    tool stops at that angle from its start.
    """

    steps: tuple[Step, ...]
    target_nm: float
    snug_nm: float
    turn_deg: float | None = None
    drive_deg: float = math.inf
    max_angle_deg: float
    torque_window_nm: tuple[float, float]
    angle_window_deg: tuple[float, float] = (0.0, math.inf)  # counted from snug


@dataclass(frozen=True, slots=True, kw_only=True)
class Tool:
    """What the spindle and its sensors add. Torques are shares of the program's target."""

    sample_s: float = 0.002
    sample_deg: float | None = None  # if set, samples are taken by angle instead
    noise: float = 0.002
    chatter: float = 0.0  # bursts of vibration at speed
    gear_ripple: float = 0.0  # share of the momentary torque
    gear_deg: float = 15.0
    offset: float = 0.0  # standard deviation of the transducer's zero
    inertia: float = 0.03  # spike on speeding up, dip on slowing down
    settle_s: float = 0.004
    lag_s: float = 0.002  # from passing a threshold to acting on it; causes overshoot
    pause_relief: float = 0.05  # share of the torque let go during a pause
    hold_s: float = 0.0
    release_s: float = 0.04  # 0: the record ends at the stop
    brake_deg: float = 0.0  # the angle still counts this far while torque falls
    spring_back_deg: float = 3.0
    resolution_nm: float = 0.001
    resolution_deg: float = 0.25
    resolution_s: float = 0.001


@dataclass(frozen=True, slots=True, kw_only=True)
class Design:
    name: str
    screw: Screw
    rundown: Rundown
    program: Program
    tool: Tool
    preload_n: float  # nominal; the optional effects are relative to it
    stiffness_n_per_mm: float  # screw and clamped parts in series
    stiffness_scatter: float = 0.04
    friction: float
    friction_scatter: float = 0.06
    knee_deg: float  # from first contact to full stiffness
    yield_force_n: float
    yield_scatter: float = 0.025
    yield_sharpness: float = 14.0
    hardening: float = 0.03  # stiffness left after yield
    into_yield: bool = False
    # Optional effects; 0 switches each off.
    friction_per_load: float = 0.0  # relative change from no load to the preload
    friction_per_speed: float = 0.0  # relative change for ten times the last step's speed
    friction_wander: float = 0.0  # relative, irregular, while clamping
    stiffness_bend: float = 0.0  # force grows with angle to the power 1 + bend
    shelf_deg: float = 0.0  # a spring washer is pressed flat over this angle,
    shelf_load: float = 0.2  # at this share of the preload
    families: tuple[str, ...] = ()
    style: int = 0  # seeds what the families keep the same from part to part
    more_faults: bool = False  # also soft cross-threading and idle aborts

    @property
    def intent(self) -> Intent:
        """What the program is after. "angle" ends before the head seats, with no final rise."""
        named = [_INTENTS[name] for name in self.families if name in _INTENTS]
        return named[0] if named else "yield" if self.into_yield else "torque"

    @property
    def plastic(self) -> bool:
        return self.screw.property_class is None

    @property
    def elastic_deg(self) -> float:
        """The angle that stretches the joint to its preload."""
        return 360 * self.preload_n / (self.stiffness_n_per_mm * self.screw.pitch_mm)
