"""What plants run is no defect. Every curve is drawn, in several sizes and both signs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.shapes import GOOD, drawn, traced
from tqml.joint import Joint
from tqml.judging import judge
from tqml.judging.sentences import FINDING_KINDS
from tqml.simulation import defects_of, random_design, simulate
from tqml.specification import Specification

BARE = Joint("any")
RUNDOWN = [(0, 0.5), (1400, 0.5, 300)]
BLOWS = [
    point
    for k in range(1, 21)
    for point in ((1398 + 4 * k, 0.5, 3), (1400 + 4 * k, 2 + k, 3))  # 4° and 1 N·m a blow
]
# Points of angle and torque; the final torque; the seating angle; a stroke that must be shown.
PROGRAMS = {
    "springs back past its start": ([(0, 14), (8, 18, 8), (-4, 0, 9)], 18, None, "spring_back"),
    "more samples back than on": ([(0, 3), (12, 6, 7), (2, 0, 30)], 6, None, "spring_back"),
    "winds back between steps": (
        [(0, 13), (4, 19, 6), (3, 9, 1), (19, 28, 20)], 28, None, "spring_back",
    ),
    "ten samples": ([(0, 6), (20, 11, 9)], 11, None, "forward"),
    "pauses": (
        [*RUNDOWN, (1440, 10), (1440, 0, 3), (1440, 0), (1441, 10, 3), (1481, 20)],
        20, 1400, "pause",
    ),
    "finds the thread": (
        [(0, -0.3), (-360, -0.3), (1400, 0.5, 300), (1480, 20)], 20, 1400, "reverse",
    ),
    "tightens twice": (
        [*RUNDOWN, (1490, 27), (1490, -20, 2), (1400, -0.4), (1300, -0.4), (1301, 0.5, 2),
         (1400, 0.5), (1470, 21)], 21, 1400, "reverse",
    ),
    "backs off": ([*RUNDOWN, (1480, 24), (1480, -18, 2), (1440, -8)], 24, 1400, "reverse"),
    "forms above the final torque": (
        [(0, 0.5), (200, 3), (450, 28), (700, 3), (800, 0.5), (1400, 0.5, 200), (1480, 24)],
        24, 1400, "forward",
    ),
    "lock nut": ([(0, 0), (10, 12, 5), (1400, 12, 300), (1460, 20)], 20, 1400, "forward"),
    "hand wrench with a new grip": (
        [(0, 0), (120, 18, 90), (117, 0, 6), (117, 0), (120, 18, 6), (250, 38, 90)],
        38, None, "pause",
    ),
    "pulses": ([*RUNDOWN, *BLOWS], 22, 1400, "pulsing"),
}  # fmt: skip
SIZES = pytest.mark.parametrize("scale", [0.01, -1, 40])


def sized(curve, scale):
    return replace(
        curve, torque_nm=scale * curve.torque_nm, angle_deg=np.sign(scale) * curve.angle_deg
    )


@SIZES
@pytest.mark.parametrize("name", PROGRAMS)
def test_an_ordinary_program_passes_and_is_measured_on_its_last_stroke(name, scale):
    points, final_nm, seating_deg, stroke = PROGRAMS[name]

    verdict = judge(sized(traced(points, noise_nm=0.02), scale), BARE)

    assert (verdict.verdict, verdict.reasons) == ("ok", [])
    assert verdict.features["final_torque_nm"] == pytest.approx(final_nm * abs(scale), rel=0.02)
    seating = verdict.features["seating_angle_deg"]
    assert (seating and seating * np.sign(scale)) == pytest.approx(seating_deg, abs=12)
    assert stroke in [found.name for found in verdict.strokes]


@pytest.mark.parametrize("axis", ["angle_deg", "time_s"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_it_passes_with_either_axis_missing(name, axis):
    curve = replace(traced(PROGRAMS[name][0], noise_nm=0.02), **{axis: None})

    assert judge(curve, BARE).reasons == []


@SIZES
def test_a_logger_holds_the_torque_longer_than_the_angle(scale):
    run = drawn([(0, 0.1), (4000, 1.3), (5600, 1.3), (5750, 2)], 1200, noise_nm=0.01)
    torque_nm = np.r_[[2.1] * 50, run.torque_nm[10:]]
    angle_deg = np.r_[[5800] * 40, run.angle_deg]

    verdict = judge(
        sized(replace(run, torque_nm=torque_nm, angle_deg=angle_deg, time_s=None), scale), BARE
    )

    assert verdict.reasons == []
    assert abs(verdict.features["seating_angle_deg"]) == pytest.approx(5600, abs=15)
    assert verdict.strokes[0] == ("held", 0, 49)


@pytest.mark.parametrize("seed", range(5))
def test_a_short_rise_stands_clear_of_a_noisy_sensor_with_an_offset(seed):
    curve = traced([(0, -0.012), (4600, -0.012, 900), (4615, 0.07, 3)], noise_nm=0.005, seed=seed)

    verdict = judge(curve, BARE)

    assert verdict.reasons == []
    assert verdict.features["seating_angle_deg"] == pytest.approx(4600, abs=10)


@pytest.mark.parametrize("seed", range(5))
def test_a_drop_no_larger_than_the_ripple_around_it_is_no_crack(seed):
    curve = drawn([(0, 0.1), (5500, 1.4), (5650, 2.3)], 1400)
    saw = (curve.angle_deg / 360 + seed / 5) % 1 * (curve.angle_deg < 5500)

    assert judge(replace(curve, torque_nm=curve.torque_nm * (1 + 0.2 * saw)), BARE).reasons == []


def test_a_record_that_starts_under_load_says_so():
    assert "starts under load" in judge(traced([(0, 6), (20, 11)]), BARE).notes[0]


IDLE = np.round(0.2 + 0.04 * np.random.default_rng(0).standard_normal(300), 1)
BROKEN = [(0, 0.5), (70, 9), (150, 10), (152, 0.1), (600, 0.1)]
FAULTS = {
    "yields, then breaks": (drawn(BROKEN), "screw_fracture"),
    "breaks in a step": (traced([(0, 8), (16, 14), (18, 0, 6), (28, 0, 25)]), "screw_fracture"),
    "coarse noise": (replace(drawn([(0, 0), (600, 1)], 300), torque_nm=IDLE), "no_seating"),
    "winds up, then only drags": (
        drawn([(0, 0), (8, 1.1), (40, 1), (2500, 1)], noise_nm=0.01), "no_seating",
    ),
}  # fmt: skip


@SIZES
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_no_program_in_either_sign(name, scale):
    curve, defect = FAULTS[name]

    verdict = judge(sized(curve, scale), BARE)

    assert (verdict.verdict, verdict.defect.name) == ("nok", defect)


@SIZES
@pytest.mark.parametrize(
    "corners",
    [[(0, 0), (30, 0.1), (45, 8), (60, 0.2), (900, 0.1)], [(0, 4), (600, 1.2), (3000, 0.4)]],
    ids=["with a breakaway", "without"],
)
def test_a_loosening_passes_in_either_sign(corners, scale):
    verdict = judge(sized(drawn(corners, noise_nm=0.02), scale), BARE)

    assert verdict.reasons == [] and "loosening" in verdict.notes[0]


@SIZES
def test_the_jolt_of_a_tool_that_starts_with_no_screw_is_no_loosening(scale):
    curve = drawn([(0, 0.15), (6, 0.4), (30, 0.02), (900, 0.02)], noise_nm=0.004)

    assert judge(sized(curve, scale), BARE).verdict == "nok"


@pytest.mark.parametrize(
    ("intent", "corners"),
    [
        ("angle", [(0, 0.2), (2500, 3)]),
        ("yield", [*GOOD, (1350, 11)]),
        ("break_off", [*GOOD, (1172, 0.05), (1500, 0.05)]),
    ],
)
def test_an_intent_is_hinted_at_and_then_excuses_the_curve(intent, corners):
    curve = drawn(corners, noise_nm=0.01)
    joint = Joint("any", Specification.from_toml(f'[target]\nintent = "{intent}"'))

    untold = judge(curve, BARE)

    assert untold.verdict == "nok" and f'intent = "{intent}"' in " ".join(untold.notes)
    assert judge(curve, joint).reasons == []


@pytest.mark.parametrize(
    ("intent", "kind"), [("break_off", "no_break_off"), ("loosening", "not_loosened")]
)
def test_a_plain_tightening_fails_another_intent(intent, kind):
    joint = Joint("any", Specification.from_toml(f'[target]\nintent = "{intent}"'))

    assert [found.kind for found in judge(drawn(GOOD), joint).findings] == [kind]


def test_a_fall_is_told_as_the_samples_show_it():
    told = 0
    for number in range(25):
        design = random_design(np.random.default_rng(number))
        for defect in {"stripped_thread", "cracked_boss"} & {*defects_of(design)}:
            ((curve, _),) = simulate(design, 1, seed=number, defect=defect)
            verdict = judge(curve, BARE)
            for found, reason in zip(verdict.findings, verdict.reasons, strict=True):
                if share := re.search(r"(?:fell|suddenly) by (\d+) %", reason):
                    first, last = curve.torque_nm[[found.start_index, found.end_index]]
                    assert int(share[1]) == pytest.approx(100 * (1 - last / first), abs=0.51)
                    assert found.value == pytest.approx(abs(first - last), rel=1e-5)
                    told += 1
    assert told > 10


def test_every_kind_of_finding_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "verdicts.md").read_text("utf-8")

    assert [kind for kind in FINDING_KINDS if f"`{kind}`" not in page] == []
