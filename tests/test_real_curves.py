"""The product on public measurements. The accuracy benchmark gives the full scores."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import tqml
from tqml.analysis import analyse
from tqml.joint import Joint
from tqml.judging import judge
from tqml.learning.training import train_model

BARE = Joint("any")


def labelled(folder):
    with (folder / "labels.csv").open() as file:
        rows = {row["file_name"]: row for row in csv.DictReader(file)}
    curves = tqml.read_curves(folder / "curves.zip")
    return [(replace(c, controller_result=None), rows[c.file_name]) for c in curves]


@pytest.fixture(scope="module")
def screws(datasets):
    return labelled(datasets / "pyscrew-s01")


@pytest.fixture(scope="module")
def passed(screws):
    return [(curve, row) for curve, row in screws if row["station_result"] == "ok"]


def test_seating_is_found_and_holds_under_thinning_and_scaling(passed):
    def seating(change):
        return np.array([analyse(change(curve))["seating_angle_deg"] for curve, _ in passed])

    def thinned(c):
        return replace(
            c, torque_nm=c.torque_nm[::4], angle_deg=c.angle_deg[::4], time_s=c.time_s[::4]
        )

    found = seating(lambda c: c)

    assert np.isfinite(found).mean() >= 0.99
    assert np.mean(np.abs(seating(thinned) - found) <= 10) >= 0.95
    np.testing.assert_array_equal(seating(lambda c: replace(c, torque_nm=100 * c.torque_nm)), found)


def test_the_general_model_names_real_events_and_spares_good_curves(screws, passed):
    right = {"already_stripped": ("no_seating", "stripped_thread")}
    events = [(judge(curve, BARE), row["event"]) for curve, row in screws if row["event"]]
    named = [v.defect and v.defect.name in right.get(event, (event,)) for v, event in events]

    assert len(screws) == 3750 and len(events) == 13
    assert all(verdict.verdict != "ok" for verdict, _ in events)
    assert sum(map(bool, named)) >= 11
    assert np.mean([judge(curve, BARE).defect is not None for curve, _ in passed]) <= 0.01


def test_first_uses_expose_reused_holes_on_other_workpieces(passed):
    first = [c for c, row in passed if row["usage"] == "0" and row["fold"] != "0"]
    model = train_model(first).model

    def flagged(reused):
        tested = [c for c, row in passed if row["fold"] == "0" and (row["usage"] != "0") == reused]
        return [judge(curve, BARE, model).verdict != "ok" for curve in tested]

    assert np.mean(flagged(reused=True)) >= 0.97
    assert sum(flagged(reused=False)) <= 2  # of 30; more has a chance of 0.3 % at a rate of 1 %


def test_loosenings_pass_unless_the_drive_slips(datasets):
    runs = labelled(datasets / "unfastening")

    agree = [(judge(curve, BARE).verdict == "ok") == (row["label"] == "ok") for curve, row in runs]

    assert len(runs) == 966
    assert np.mean(agree) > 0.98


def test_a_steel_bolt_seats_and_yields_where_its_rig_says(datasets):
    (curve,) = tqml.read_curves(next((datasets / "ultrasonic").glob("*.TXT")))

    features = analyse(curve).features

    assert -70 <= features["seating_angle_deg"] <= -15
    assert features["yield_angle_deg"] == pytest.approx(142.9, abs=30)


def test_a_free_spin_does_not_seat(datasets):
    (curve,) = tqml.read_curves(datasets / "deprag" / "deprag_ast_curve.csv")

    verdict = judge(curve, BARE)

    assert verdict.features["seating_angle_deg"] is None
    assert verdict.defect.name == "no_seating"
