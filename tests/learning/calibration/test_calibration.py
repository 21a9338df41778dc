from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from pipelines.benchmarks.clamp_force import calibrated_cases, cut_off, left_out_cases, score
from tqml.analysis import analyse
from tqml.errors import InputError
from tqml.joint import Joint
from tqml.judging import judge
from tqml.judging.clamp import estimate_clamp
from tqml.learning.calibration.fit import distinct, fit_calibration, measure_run
from tqml.readers import read_curves
from tqml.simulation import KINDS, PRESETS, simulate


def measured(kind="soft", count=1):
    return [curve for curve, _ in simulate(kind, count, with_force=True)]


def calibrated(curves):
    return Joint("j", None, fit_calibration([measure_run(curve) for curve in curves]))


def force(curve, joint):
    return estimate_clamp(analyse(curve), joint, intact=True)[0]["clamp_force_n"]


@pytest.mark.parametrize(("runs", "calibrations", "most"), [(1, 40, 1.0), (20, 5, 0.96)])
def test_calibration_beats_torque_alone_and_covers(runs, calibrations, most):
    found = score(list(calibrated_cases("soft", runs, calibrations, 400 // calibrations)))
    assert found.error < 0.9 * found.torque_only_error
    assert 0.86 <= found.coverage <= most


@pytest.mark.parametrize(("count", "least"), [(1, 0.2), (2, 0.15)])
def test_few_runs_claim_no_narrow_interval_however_alike_they_are(count, least):
    curves = measured(replace(PRESETS["soft"], friction_scatter=0, stiffness_scatter=0), count)
    found = force(curves[0], calibrated(curves))
    assert found.high / found.value - 1 > least


def test_copies_and_shortened_copies_count_once():
    first, second = measured(count=2)
    runs = [measure_run(curve) for curve in (cut_off(first, 6), first, first, second)]
    assert {run.curve for run in distinct(runs)} == {first, second}


@pytest.mark.parametrize("kind", PRESETS)
def test_a_sound_force_channel_raises_no_note(kind):
    for curve in measured(kind, 5):
        noise = np.random.default_rng(0).normal(0, 0.003 * curve.force_n.max(), len(curve))
        step_n = curve.force_n.max() / 200
        for force_n in (curve.force_n + noise, np.round(curve.force_n / step_n) * step_n):
            assert measure_run(replace(curve, force_n=force_n)).notes == []


def test_a_pause_and_a_hold_are_no_faults_of_the_sensor():
    design = PRESETS["soft"]
    fast, slow = design.program.steps
    design = replace(
        design,
        program=replace(design.program, steps=(fast, replace(slow, pause_s=1))),
        tool=replace(design.tool, pause_relief=1, hold_s=0.3, noise=0.01),
    )
    assert not any(measure_run(curve).notes for curve in measured(design, 10))


@pytest.mark.parametrize(("share", "noise"), [(0.6, 0), (0.6, 0.002), (0.95, 0)])
def test_saturation_is_found_and_left_out(share, noise):
    (curve,) = measured()
    top_n = curve.force_n.max()
    noise_n = np.random.default_rng(0).normal(0, noise * top_n, len(curve))
    clipped = replace(curve, force_n=np.minimum(curve.force_n, share * top_n) + noise_n)
    assert "saturates" in measure_run(clipped).notes[0]
    assert force(curve, calibrated([clipped])).value == approx(top_n, rel=0.03)


@pytest.mark.parametrize(
    "change",
    [
        lambda c: replace(c, force_n=-c.force_n),
        lambda c: replace(c, force_n=c.force_n + 2000),
        lambda c: replace(c, force_n=500 - c.force_n),
        lambda c: replace(c, torque_nm=-c.torque_nm, angle_deg=-c.angle_deg),
        lambda c: replace(c, angle_deg=None),
    ],
)
def test_signs_offsets_and_a_missing_angle_do_not_matter(change):
    (curve,) = measured()
    assert force(curve, calibrated([change(curve)])).value == approx(curve.force_n.max(), rel=0.02)


@pytest.mark.parametrize(
    ("force_n", "cause"),
    [
        (lambda n: None, "no measured force"),
        (np.zeros, "never changes"),
        (lambda n: np.random.default_rng(0).normal(0, 5, n), "does not rise"),
    ],
)
def test_a_useless_force_is_refused(force_n, cause):
    (curve,) = measured()
    with pytest.raises(InputError, match=cause):
        measure_run(replace(curve, force_n=force_n(len(curve))))


def test_far_outside_the_calibrated_range_there_is_no_number():
    (curve,) = measured()
    joint = calibrated([cut_off(curve, 5)])
    inside, outside = force(cut_off(curve, 4), joint), force(curve, joint)
    assert outside.high / outside.low > inside.high / inside.low
    assert force(replace(curve, torque_nm=10 * curve.torque_nm), joint) is None


def test_yield_beyond_an_elastic_calibration_does_not_run_away():
    curve, truth = next(simulate("yield", 1, with_force=True))
    found = force(curve, calibrated([cut_off(curve, 60)]))
    assert found.value == approx(truth.clamp_force_n, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "families"),
    [
        ("wrench", ("hand_wrench", "held_tail")),
        ("bolt", ("last_step", "spring_back")),
        ("bolt", ("retighten",)),
        ("sheet", ("sheet_metal",)),
    ],
)
def test_each_of_six_runs_gets_a_force_from_the_others(kind, families):
    found = score(list(left_out_cases(kind, families, 10)))
    assert found.missing == 0
    assert found.error < 0.8 * found.torque_only_error
    assert found.coverage >= 0.86


@pytest.mark.parametrize(("learnt", "judged"), [("bolt", "last-step"), ("last-step", "bolt")])
def test_whole_and_late_records_share_a_calibration(learnt, judged):
    joint = calibrated(measured(learnt, 10))
    for curve, truth in simulate(judged, 10, seed=1):
        assert force(curve, joint).value == approx(truth.clamp_force_n, rel=0.15)


def test_runs_with_and_without_rundown_are_measured_from_one_level():
    whole = measured("plastic", 6)
    mixed = [cut_off(curve, 1.39, 0.9) for curve in whole[:3]] + whole[3:]
    expected = force(whole[0], calibrated(whole)).value
    assert force(whole[0], calibrated(mixed)).value == approx(expected, rel=0.1)


def test_a_screw_that_was_tight_or_never_seats_gets_no_force():
    joint = calibrated(measured("wrench", 6))
    for defect in ("already_tightened", "no_seating"):
        for curve, _ in simulate("soft", 8, defect=defect, severity=0.9):
            assert force(curve, joint) is None


def test_without_angle_or_seating_only_curves_like_the_runs_get_a_force():
    whole, late = (
        [replace(c, angle_deg=None) for c in measured(k, 3)] for k in ("bolt", "last-step")
    )
    assert force(late[0], calibrated(whole)) is None  # it may as well have jammed
    assert force(late[0], calibrated(late)).value == approx(late[0].force_n.max(), rel=0.1)


def test_a_back_off_is_told():
    joint = calibrated(measured("bolt", 3))
    curve, _ = next(simulate(replace(KINDS["bolt"], families=("back_off",)), 1))
    assert any("reversed" in note for note in estimate_clamp(analyse(curve), joint, True)[1])


@pytest.fixture(scope="module")
def ultrasonic(datasets):
    (curve,) = read_curves(next((datasets / "ultrasonic").glob("*.TXT")))
    return curve, calibrated([curve])


def test_the_ultrasonic_gauge_saturates(ultrasonic):
    assert "saturates at 91,871 N" in measure_run(ultrasonic[0]).notes[0]


@pytest.mark.parametrize(
    ("from_nm", "torque_nm"), [(-9, 60), (-9, 90), (-9, 120), (20, 120), (60, 120)]
)
def test_the_ultrasonic_run_is_fitted(ultrasonic, from_nm, torque_nm):
    curve, joint = ultrasonic
    piece = cut_off(curve, torque_nm, from_nm)
    found = judge(replace(piece, force_n=None), joint).estimates["clamp_force_n"]
    assert found.value == approx(piece.force_n[-1], rel=0.05)
