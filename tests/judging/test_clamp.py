from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from pipelines.benchmarks.clamp_force import score, specification, specified_cases
from tqml.analysis import analyse
from tqml.curve import Curve
from tqml.joint import Joint
from tqml.judging import judge
from tqml.judging.clamp import estimate_clamp
from tqml.simulation import PRESETS, simulate
from tqml.specification import Specification

SCREW = {"screw": {"thread": "M10", "bearing_diameter_mm": 14.6}, "clamped": {"hole_mm": 11}}
STIFFNESS = {"stiffness": {"force_n_per_deg": 300}}
# 30 kN at µ = 0.12: 0.2387 mm of stretch and 0.12 × (5.211 + 6.4) mm of friction.
CLAMPING_NM = 30 * 1.632


def straight(prevailing_nm=0.5, clamping_deg=100, start_deg=0):
    angle = np.arange(start_deg, 800.5 + clamping_deg)
    torque = prevailing_nm + CLAMPING_NM * np.maximum(angle - 800, 0) / clamping_deg
    return Curve(torque_nm=torque, angle_deg=angle, time_s=angle / 360)


def estimates(curve, stated):
    joint = Joint("j", stated and Specification.from_dict(stated))
    return estimate_clamp(analyse(curve), joint, intact=True)


def width(estimate):
    return estimate.high / estimate.low


def test_error_and_coverage_on_simulated_joints_with_unknown_friction():
    cases = [
        case
        for seed, kind in enumerate(PRESETS, start=10)
        for case in specified_cases(kind, 300, unmodelled=False, seed=seed)
    ]
    found = score(cases)
    assert found.error <= 0.7 * found.torque_only_error
    assert 0.87 <= found.coverage <= 0.93


def test_nothing_known_gives_no_number_and_says_what_is_needed():
    found, notes = estimates(straight(), None)
    assert set(found.values()) == {None}
    assert "tqml joint set" in notes[0]
    assert "tqml calibrate" in notes[0]


@pytest.mark.parametrize("prevailing_nm", [0.5, 15])
def test_force_and_friction_after_the_prevailing_torque(prevailing_nm):
    found, _ = estimates(straight(prevailing_nm), SCREW | STIFFNESS | {"friction": {"total": 0.12}})
    assert found["clamp_force_n"].value == approx(30_000, rel=0.015)
    assert found["friction_coefficient"].value == approx(0.12, rel=0.015)
    assert found["nut_factor"].value == approx(0.1632, rel=0.015)
    assert all(e.low < e.value < e.high and "angle" in e.method for e in found.values())


@pytest.mark.parametrize(("stated", "method"), [(SCREW, "torque"), (STIFFNESS, "angle")])
def test_one_reading_tells_force_but_not_friction(stated, method):
    found, notes = estimates(straight(), stated)
    assert found["clamp_force_n"].low < 30_000 < found["clamp_force_n"].high
    assert found["clamp_force_n"].method.startswith(method)
    assert (found["friction_coefficient"], found["nut_factor"]) == (None, None)
    assert notes[0].startswith("No friction")


def test_without_angle_stiffness_is_of_no_use():
    curve = replace(straight(), angle_deg=None)
    assert estimates(curve, STIFFNESS)[0]["clamp_force_n"] is None
    assert "angle" not in estimates(curve, SCREW | STIFFNESS)[0]["clamp_force_n"].method


def test_the_surer_reading_weighs_more():
    curve = straight(clamping_deg=120)  # the angle says 36 kN, the torque 30 kN

    def force_n(scatter, friction):
        stiffness = {"force_n_per_deg": 300, "scatter": scatter}
        stated = SCREW | {"stiffness": stiffness, "friction": {"total": friction}}
        return estimates(curve, stated)[0]["clamp_force_n"].value

    assert force_n(0.02, [0.07, 0.2]) == approx(36_000, rel=0.01)
    assert force_n(0.3, [0.115, 0.125]) == approx(30_000, rel=0.01)


def test_readings_that_disagree_widen_the_interval():
    stated = SCREW | STIFFNESS | {"friction": {"total": [0.1, 0.14]}}
    found, notes = estimates(straight(clamping_deg=220), stated)
    assert found["clamp_force_n"].low < 35_000 < 60_000 < found["clamp_force_n"].high
    assert "disagree" in notes[0]
    found, notes = estimates(straight(clamping_deg=500), stated)
    assert found["clamp_force_n"] is None
    assert "contradict" in notes[0]


def test_a_record_without_rundown_counts_only_if_its_angle_agrees():
    stated = SCREW | STIFFNESS | {"friction": {"total": 0.12}}
    late = estimates(straight(start_deg=800), stated)[0]["clamp_force_n"]
    assert late.value == approx(30_000, rel=0.03)
    tight = straight(start_deg=800, clamping_deg=25)
    assert estimates(tight, stated)[0]["clamp_force_n"] is None


def test_the_yield_point_narrows_the_interval():
    curve, truth = next(simulate("yield", 1))
    stated = specification(PRESETS["yield"]).to_dict()
    used = estimates(curve, stated)[0]["clamp_force_n"]
    del stated["screw"]["property_class"]
    assert "yield point" in used.method
    assert width(used) < width(estimates(curve, stated)[0]["clamp_force_n"])
    assert used.low < truth.clamp_force_n < used.high


@pytest.mark.parametrize(
    ("kind", "defect"),
    [("plastic", "stripped_thread"), ("bolt", "screw_fracture"), ("plastic", "no_seating")],
)
def test_a_ruined_joint_gets_no_clamp_force(kind, defect):
    joint = Joint("j", specification(PRESETS[kind]))
    for curve, _ in simulate(kind, 5, defect=defect, severity=0.9):
        assert judge(curve, joint).estimates["clamp_force_n"] is None


def test_a_measured_force_is_not_read():
    curve = straight()
    with_force = replace(curve, force_n=curve.torque_nm * 9)
    assert estimates(with_force, SCREW) == estimates(curve, SCREW)
