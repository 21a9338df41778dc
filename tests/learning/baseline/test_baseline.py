"""All curves here are simulated; the simulator's defects are not the ones that training injects."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.learning.baseline.curves import JOINT, curves, flagged
from tqml.errors import ModelError
from tqml.judging import judge
from tqml.learning.model import JointModel
from tqml.learning.training import train_model


@pytest.fixture(scope="module")
def training():
    """150 good curves, and what a plant's export also holds."""
    good = curves(150, 1)
    bad = curves(3, 2, defect="stripped_thread") + curves(
        3, 3, defect="reused_thread", severity=0.8
    )
    refused = [replace(c, controller_result="nok") for c in curves(20, 4, defect="early_seating")]
    return train_model(good + bad + refused + good[:5], false_alarm_rate=0.05)


def test_what_does_not_belong_is_left_out_and_said(training):
    notes = " ".join(training.notes)

    assert training.model.baseline.count == 150
    assert "NOK: 20" in notes and "copies of other curves: 5" in notes
    left_out = {kind.resembles: kind.count for kind in training.kinds if not kind.is_kept}
    assert left_out == {"stripped_thread": 3, "reused_thread": 3}


def test_false_alarms_are_near_the_rate_asked(training):
    verdicts = [judge(curve, JOINT, training.model) for curve in curves(600, 5)]

    # The rate of one training set of 150 scatters by 0.018, and its estimate here by 0.009.
    assert 0.005 < np.mean([v.verdict != "ok" for v in verdicts]) < 0.1
    assert all((v.verdict != "ok") == (v.anomaly.p_value <= 0.05) for v in verdicts)


@pytest.mark.parametrize(
    "defect",
    ["stripped_thread", "cracked_boss", "misalignment", "cross_threading", "bit_slip", "no_seating",
     "early_seating", "already_tightened", "screw_fracture", "reused_thread"],
)  # fmt: skip
def test_defects_are_named_without_labels(training, defect):
    verdicts = [judge(c, JOINT, training.model) for c in curves(30, 6, defect=defect, severity=0.6)]

    assert all(v.verdict != "ok" for v in verdicts)
    assert np.mean([bool(v.defect and v.defect.name == defect) for v in verdicts]) >= 0.7
    assert not re.search(r"\bnan\b", " ".join(text for v in verdicts for text in v.reasons))


def test_a_reason_says_what_is_usual(training):
    (curve,) = curves(1, 7, defect="reused_thread", severity=0.7)

    first, second = judge(curve, JOINT, training.model).reasons

    assert "torque ran under the good curves" in first
    assert re.search(r"took [\d.]+ N·m, \d+ % under this joint's usual [\d.]+ N·m", second)


def test_a_departure_from_the_band_is_true_of_the_samples(training):
    for curve in curves(10, 7, defect="reused_thread", severity=0.7):
        found = judge(curve, JOINT, training.model).findings[0]

        part = slice(found.start_index, found.end_index + 1)
        torque_nm, angle_deg = curve.torque_nm[part], curve.angle_deg[part]
        mean_nm = np.trapezoid(torque_nm, angle_deg) / np.ptp(angle_deg)
        assert found.kind == "under_band" and found.value < found.usual_low
        assert found.value == pytest.approx(mean_nm, rel=0.02)  # its ends lie between samples


def test_an_oddity_is_suspect_and_not_forced_into_a_class(training):
    (curve,) = curves(1, 8)
    buzz = 0.1 * np.sin(np.arange(len(curve)) * 1.3) * (curve.angle_deg < 1400)

    verdict = judge(replace(curve, torque_nm=curve.torque_nm + buzz), JOINT, training.model)

    assert (verdict.verdict, verdict.defect) == ("suspect", None)
    assert "good curves have" in verdict.reasons[0]


@pytest.mark.parametrize("lacking", ["time_s", "angle_deg"])
def test_a_curve_without_one_axis_is_still_compared(training, lacking):
    good = [replace(c, **{lacking: None}) for c in curves(60, 9)]
    bad = [replace(c, **{lacking: None}) for c in curves(20, 9, defect="reused_thread", severity=1)]

    assert flagged(training.model, good) < 0.12
    assert flagged(training.model, bad) > 0.8
    assert lacking in judge(good[0], JOINT, training.model).notes[0]


def test_the_band_holds_a_good_curve_on_its_own_axis(training):
    (curve,) = curves(1, 10)
    curve = replace(curve, torque_nm=-curve.torque_nm, angle_deg=500 - curve.angle_deg)

    x, low, _, high = training.model.baseline.band.over(curve, judge(curve, JOINT).features)

    torque_nm = np.interp(-x, np.maximum.accumulate(-curve.angle_deg), curve.torque_nm)
    assert np.mean(((low <= torque_nm) & (torque_nm <= high))[:120]) > 0.7


def test_a_saved_model_is_plain_data_and_judges_alike(training, tmp_path):
    training.model.save(tmp_path)
    loaded = JointModel.load(tmp_path)

    assert sorted(path.name for path in tmp_path.iterdir()) == ["baseline.json", "model.json"]
    for curve in curves(20, 11, defect_rate=0.5):
        assert judge(curve, JOINT, loaded) == judge(curve, JOINT, training.model)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model.json", lambda data: data.update(format=99), "newer tqml"),
        ("baseline.json", lambda data: data["namer"]["scales"].pop(), "do not agree"),
        ("baseline.json", lambda data: data["namer"]["inputs"].insert(0, "new_nm"), "newer tqml"),
        ("baseline.json", lambda data: data.pop("scores"), "damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(training, tmp_path, name, change, message):
    training.model.save(tmp_path)
    change(data := json.loads((tmp_path / name).read_text()))
    (tmp_path / name).write_text(json.dumps(data))

    with pytest.raises(ModelError, match=message):
        JointModel.load(tmp_path)


def test_thirty_time_curves_into_yield_do_and_say_what_they_can_promise():
    def timed(count, seed, **how):
        return [replace(c, angle_deg=None) for c in curves(count, seed, "yield", **how)]

    training = train_model(timed(30, 1))

    assert "3.2 %, not the 1 % asked" in training.notes[-1]
    # The promise is an average: one training set of 30 in 25 may exceed 10 %.
    assert flagged(training.model, timed(200, 2)) < 0.1
    assert flagged(training.model, timed(20, 3, defect="stripped_thread")) == 1


def test_too_few_curves_are_refused():
    with pytest.raises(ModelError, match=r"takes 5 different good curves.* and there are 4"):
        train_model(curves(4, 1))
