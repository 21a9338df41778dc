"""What alarms and charts say agrees with their own data, which is made up."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from tests.learning.drift.test_drift import rows
from tests.store.rows import judged
from tqml.joint import Joint
from tqml.learning.drift.cusum import WATCHED, Reference, Watch
from tqml.specification import Specification
from tqml.store.database import Store
from tqml.workflows.monitoring.alarms import Mark, describe
from tqml.workflows.monitoring.control_charts import control_charts
from tqml.workflows.verdicts.judges import Judge

GROSS = dict.fromkeys(WATCHED[:5], 6)


def alarm_after(some):
    watch = Watch(Reference.fit(rows(200, seed=0)))
    for key, row in enumerate(some, 1):
        watch.add(row, Mark(key, None))
    return describe("lamp", "1", watch, Mark(len(some), None))


@pytest.mark.parametrize("seed", range(1, 6))
def test_an_alarm_begins_when_its_earliest_move_does(seed):
    alarm = alarm_after(rows(50, seed) + rows(30, seed + 10, **GROSS))

    assert alarm.since_key == min(move.since_key for move in alarm.moves)
    assert abs(alarm.since_key - 51) <= 3


def test_an_older_mild_drift_dates_the_alarm_and_is_named():
    alarm = alarm_after(rows(60, 1, duration_s=2) + rows(30, 2, duration_s=2, **GROSS))

    assert alarm.moves[2].feature == "duration_s"
    assert alarm.since_key == alarm.moves[2].since_key < 5


def chart_of(workspace, values):
    made = [judged(str(n)) for n in range(len(values))]
    spec = Specification.from_toml("[limits]\npeak_torque_nm = {min = 1.3, max = 1.5}")
    with closing(Store(workspace)) as store:
        store.add(
            [
                (curve, replace(verdict, features={"peak_torque_nm": value}))
                for (curve, verdict), value in zip(made, values, strict=True)
            ]
        )
        return control_charts(store, Judge(Joint("lamp", spec)))[0]


def test_a_point_off_the_axis_and_an_index_that_the_data_contradict_are_marked(workspace):
    values = np.random.default_rng(0).normal(1.4, 0.005, 300)
    values[283:] = 1.29
    values[-1] = 0.3

    chart = chart_of(workspace, values.tolist())

    assert [(p.value, p.off_axis) for p in chart.points if p.off_axis] == [(0.3, "below")]
    assert sum(point.beyond_limits for point in chart.points) == 17
    assert chart.capability.cpk > 1.33 and chart.contradicted == ["cpk"]
    assert "17 of 300" in chart.capability_warning


def test_a_low_index_that_explains_its_values_outside_is_not_marked(workspace):
    chart = chart_of(workspace, np.random.default_rng(0).normal(1.4, 0.05, 300).tolist())

    assert chart.capability.below and (chart.contradicted, chart.capability_warning) == ([], None)
