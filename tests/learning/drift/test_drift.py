"""The sums behind drift alarms, on made-up numbers."""

import json

import numpy as np
import pytest

from tqml.learning.drift.cusum import WATCHED, Reference, Watch

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: rng.lognormal(sigma=1.5, size=size),
    "coarse": lambda rng, size: rng.integers(0, 3, size=size).astype(float),
}


def rows(count, seed, shape="normal", **shifts):
    values = SHAPES[shape](np.random.default_rng(seed), (count, len(WATCHED)))
    values += [shifts.get(name, 0) for name in WATCHED]
    return [dict(zip(WATCHED, row, strict=True)) for row in values.tolist()]


def alarms(watch, some):
    return [place for place, row in enumerate(some, 1) if watch.add(row, place)]


@pytest.fixture
def watch():
    return Watch(Reference.fit(rows(200, seed=0)))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_steady_process_raises_at_most_one_alarm_in_a_thousand_curves(shape):
    watch = Watch(Reference.fit(rows(30, 0, shape)))

    assert len(alarms(watch, rows(10_000, 1, shape))) <= 10


def test_a_step_raises_one_alarm_that_names_it_and_ends_with_it(watch):
    [raised] = alarms(watch, rows(50, 1) + rows(100, 2, peak_torque_nm=-3))

    [run] = watch.moved()
    assert 50 < raised <= 60 and abs(run.since - 51) <= 3
    assert (run.feature, run.sign, run.level) == ("peak_torque_nm", -1, pytest.approx(-3, abs=1))
    assert alarms(watch, rows(40, 3)) == [] and not watch.alarmed


def test_a_few_gross_defects_are_no_drift(watch):
    assert alarms(watch, rows(3, 1, peak_torque_nm=1e6) + rows(20, 2)) == []


def test_a_lasting_drift_does_not_hide_a_new_one(watch):
    some = rows(100, 1, duration_s=2) + rows(50, 2, duration_s=2, peak_torque_nm=4)

    _, second = alarms(watch, some)

    assert 100 < second <= 110


def test_the_sums_go_on_from_their_stored_state(watch):
    some = rows(20, 1, duration_s=3)
    [expected] = alarms(Watch(watch.reference), some)
    alarms(watch, some[:3])

    resumed = Watch(watch.reference, json.loads(json.dumps(watch.to_state())))

    assert alarms(resumed, some[3:]) == [expected - 3]


def test_a_feature_that_is_absent_or_constant_raises_nothing():
    steady = [{"peak_torque_nm": 1.4, "duration_s": None}] * 40
    watch = Watch(Reference.fit(steady))

    assert alarms(watch, steady + [{"duration_s": 9.0}] * 20) == []
    assert Reference.fit(steady[:29]) is None


def test_a_move_of_under_one_per_cent_is_no_drift():
    watch = Watch(Reference.fit(rows(200, 0, peak_torque_nm=1000)))

    assert alarms(watch, rows(50, 1, peak_torque_nm=1005)) == []
    assert alarms(watch, rows(10, 2, peak_torque_nm=1020))
