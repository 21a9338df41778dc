"""Training on unsorted curves, all of them simulated."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.learning.baseline.curves import JOINT, curves, flagged
from tqml.errors import ModelError
from tqml.judging import judge
from tqml.learning.baseline.kinds import Choice, matched
from tqml.learning.training import find_kinds, train_model

GOOD = curves(70, 1)
REUSED = curves(30, 2, defect="reused_thread", severity=0.6)


def longer(some):
    """A second screw position: no defect makes a screw run further."""
    return [replace(c, angle_deg=1.4 * c.angle_deg, time_s=1.4 * c.time_s) for c in some]


def summary(kinds):
    return [(kind.count, kind.is_kept, kind.resembles) for kind in kinds]


@pytest.fixture(scope="module")
def mixed():
    return train_model(GOOD + REUSED + longer(curves(20, 3)), cross_fit=True)


def test_rework_is_left_out_and_a_second_position_is_kept(mixed):
    assert summary(mixed.kinds) == [
        (70, True, None),
        (20, True, None),
        (30, False, "reused_thread"),
    ]
    assert sorted(mixed.kinds[2].members) == list(range(70, 100))
    assert "angle" in mixed.kinds[1].apart[0]
    assert mixed.flagged_share == pytest.approx(30 / 120, abs=0.02)
    assert flagged(mixed.model, curves(30, 4, defect="reused_thread", severity=0.6)) == 1
    assert flagged(mixed.model, curves(40, 5) + longer(curves(40, 6))) < 0.07


def test_a_choice_finds_its_kind_in_other_curves(mixed):
    choices = [mixed.kinds[1].choice("leave_out"), mixed.kinds[2].choice("keep", "rework")]
    later = (
        curves(50, 7) + longer(curves(20, 8)) + curves(12, 9, defect="reused_thread", severity=0.6)
    )

    kinds, _ = find_kinds(later, choices=choices)

    found = [(kind.count, kind.is_kept, kind.name) for kind in kinds]
    assert found == [(50, True, None), (20, False, None), (12, True, "rework")]


def test_a_choice_about_scattered_curves_does_not_hit_the_main_kind(mixed):
    main = mixed.kinds[0].signature
    scattered = {name: [median + 10 * sd, 30 * sd] for name, (median, sd) in main.items()}

    assert matched([main], [Choice(signature=scattered, action="leave_out")]) == [None]


def test_leaving_out_every_kind_is_refused(mixed):
    with pytest.raises(ModelError, match="Keep more kinds"):
        train_model(GOOD, choices=[mixed.kinds[0].choice("leave_out")])


def test_a_majority_that_looks_defective_is_said():
    kinds, notes = find_kinds(REUSED + GOOD[:12])

    assert summary(kinds) == [(30, True, "reused_thread"), (12, True, None)]
    assert "most of these curves look like reused_thread" in notes[0]


@pytest.mark.parametrize(("count", "rate"), [(12, 0.01), (4, 0.05)])
def test_what_was_only_suspect_is_not_absorbed(count, rate):
    """Four at a rate of 5 % could be false alarms, but false alarms form no kind."""
    some = GOOD + longer(curves(count, 10))

    kinds, _ = find_kinds(some, suspect=[i >= 70 for i in range(len(some))], false_alarm_rate=rate)

    assert [(kind.count, kind.is_kept) for kind in kinds] == [(70, True), (count, False)]


def test_a_false_alarm_stays_so_that_retraining_does_not_narrow_the_baseline():
    kinds, _ = find_kinds(GOOD, suspect=[i < 2 for i in range(70)])

    assert summary(kinds) == [(70, True, None)]


def test_each_curve_gets_a_model_that_has_not_seen_it(mixed):
    unseen = pickle.loads(pickle.dumps(mixed.unseen))

    for curve, model in zip(GOOD[::7], unseen[:70:7], strict=True):
        novelty = model.baseline.detector.patterns[0].features
        own = novelty.deviations(np.array(list(judge(curve, JOINT).features.values()), float))
        assert np.abs(novelty.points.T - own).max(axis=1).min() > 0.1
    assert all(judge(c, JOINT, m).defect for c, m in zip(REUSED, unseen[70:], strict=False))
