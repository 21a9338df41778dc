"""The joints that `tqml simulate --kind` names."""

from dataclasses import replace

from tqml.simulation.design import Design, Program, Rundown, Screw, Step, Tool


def metric_screw(diameter_mm: float, pitch_mm: float, head: float, hole: float, c: str) -> Screw:
    return Screw(
        diameter_mm=diameter_mm,
        pitch_mm=pitch_mm,
        pitch_diameter_mm=diameter_mm - 0.649519 * pitch_mm,
        head_diameter_mm=head,
        hole_diameter_mm=hole,
        property_class=c,
    )


# A 4 mm thread-forming screw in a plastic boss: find, drive, pre-tighten, tighten.
_PLASTIC = Design(
    name="plastic",
    screw=Screw(
        diameter_mm=4.0,
        pitch_mm=1.46,
        pitch_diameter_mm=3.6,
        head_diameter_mm=8.0,
        hole_diameter_mm=4.3,
        property_class=None,
    ),
    rundown=Rundown(
        angle_deg=1655,
        start_nm=0.09,
        end_nm=0.64,
        exponent=0.68,
        level_scatter=0.06,
        shoulder_nm=0.06,
        wave=0.06,
        wander=0.03,
    ),
    program=Program(
        steps=(
            Step(170, until_deg=100),
            Step(600, until_deg=1500, until_nm=1.1),
            Step(200, until_nm=1.1),
            Step(40),
        ),
        target_nm=1.4,
        snug_nm=1.0,
        max_angle_deg=2500,
        torque_window_nm=(1.25, 1.55),
    ),
    tool=Tool(
        sample_s=0.0012,
        noise=0.003,
        chatter=0.014,
        inertia=0.12,
        settle_s=0.003,
        lag_s=0.0025,
        release_s=0.045,
        spring_back_deg=4,
        resolution_nm=0.002,
    ),
    preload_n=555,
    stiffness_n_per_mm=6000,
    stiffness_scatter=0.08,
    friction=0.2,
    knee_deg=50,
    yield_force_n=1900,
    yield_sharpness=6,
)

_BOLT = Design(
    name="bolt",
    screw=metric_screw(8, 1.25, 11.6, 9.0, "8.8"),
    rundown=Rundown(angle_deg=1440, start_nm=0.2, end_nm=0.3, level_scatter=0.15, wave=0.15),
    program=Program(
        steps=(Step(300, until_deg=1260, until_nm=5), Step(30)),
        target_nm=20,
        snug_nm=8,
        max_angle_deg=2400,
        torque_window_nm=(18, 22),
        angle_window_deg=(8, 70),
    ),
    tool=Tool(sample_s=0.004, inertia=0.015, resolution_nm=0.01),
    preload_n=15_000,
    stiffness_n_per_mm=100_000,
    friction=0.12,
    knee_deg=6,
    yield_force_n=22_000,
)

# Through a gasket.
_SOFT = Design(
    name="soft",
    screw=metric_screw(6, 1.0, 8.9, 6.6, "8.8"),
    rundown=Rundown(angle_deg=1260, start_nm=0.1, end_nm=0.15, level_scatter=0.15, wave=0.15),
    program=Program(
        steps=(Step(400, until_nm=4), Step(60)),
        target_nm=8,
        snug_nm=3,
        max_angle_deg=2900,
        torque_window_nm=(7.2, 8.8),
        angle_window_deg=(100, 500),
    ),
    tool=Tool(sample_s=0.002, inertia=0.02, resolution_nm=0.005),
    preload_n=7900,
    stiffness_n_per_mm=8000,
    stiffness_scatter=0.06,
    friction=0.12,
    knee_deg=40,
    yield_force_n=12_000,
)

_M10 = metric_screw(10, 1.5, 14.6, 11.0, "10.9")
_M10_RUNDOWN = Rundown(angle_deg=1440, start_nm=0.4, end_nm=0.6, level_scatter=0.15, wave=0.15)
_M10_TOOL = Tool(sample_s=0.005, inertia=0.015, resolution_nm=0.02)

_ANGLE = Design(
    name="angle",
    screw=_M10,
    rundown=_M10_RUNDOWN,
    program=Program(
        steps=(Step(200, until_nm=10), Step(20)),
        target_nm=54,
        snug_nm=20,
        turn_deg=60,
        max_angle_deg=2500,
        torque_window_nm=(40, 70),
    ),
    tool=_M10_TOOL,
    preload_n=33_000,
    stiffness_n_per_mm=84_000,
    friction=0.12,
    knee_deg=8,
    yield_force_n=50_000,
)

_YIELD = Design(
    name="yield",
    screw=_M10,
    rundown=_M10_RUNDOWN,
    program=Program(
        steps=(Step(200, until_nm=10), Step(20)),
        target_nm=83,
        snug_nm=30,
        turn_deg=180,
        max_angle_deg=2500,
        torque_window_nm=(62, 108),
    ),
    tool=_M10_TOOL,
    preload_n=50_000,
    stiffness_n_per_mm=84_000,
    friction=0.12,
    knee_deg=8,
    yield_force_n=50_000,
    into_yield=True,
)

_WOOD = replace(
    _PLASTIC,
    name="wood",
    rundown=Rundown(
        angle_deg=5000, start_nm=0.1, end_nm=1.1, climb_until=0.7, level_scatter=0.06, wave=0.04
    ),
    program=Program(
        steps=(Step(300),),
        target_nm=2,
        snug_nm=1.6,
        max_angle_deg=6800,
        torque_window_nm=(1.8, 2.3),
    ),
    tool=Tool(sample_s=0.004, inertia=0.02),
    preload_n=750,
    stiffness_n_per_mm=1000,
    families=("wood", "load_noise"),
)

_SHEET = replace(
    _SOFT,
    name="sheet",
    rundown=replace(
        _SOFT.rundown, end_nm=0.6, drilling_nm=9, drilling_until=0.7, wave=0.04, level_scatter=0.06
    ),
    program=replace(_SOFT.program, steps=(Step(400, 1100), Step(60)), angle_window_deg=(10, 150)),
    preload_n=7300,
    stiffness_n_per_mm=40_000,
    knee_deg=12,
    families=("sheet_metal",),
)

_WRENCH = replace(
    _SOFT,
    name="wrench",
    program=replace(_SOFT.program, steps=(Step(30),)),
    tool=Tool(sample_s=0.01, inertia=0.0, resolution_nm=0.005),
    families=("hand_wrench", "held_tail"),
)

_WIDER = (
    _WOOD,
    _SHEET,
    _WRENCH,
    replace(_BOLT, name="last-step", families=("last_step", "spring_back")),
    replace(_BOLT, name="retighten", families=("retighten",)),
    replace(_BOLT, name="pulse", families=("pulse",)),
)

PRESETS = {design.name: design for design in (_PLASTIC, _BOLT, _SOFT, _ANGLE, _YIELD)}
# The plain joints, and those that show one of the families.
KINDS = PRESETS | {design.name: replace(design, more_faults=True) for design in _WIDER}
