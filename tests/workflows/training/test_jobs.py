"""Retraining in a process of its own. The curves are simulated."""

import json
import os
from contextlib import closing
from datetime import UTC, datetime

import psutil
import pytest

from tests.servers import wait_until
from tests.trained import JOINT, curves, hurry, send
from tqml.errors import InputError, NotFoundError, RefusedError
from tqml.store.database import Store
from tqml.workflows.models.promotion import list_versions
from tqml.workflows.training import jobs
from tqml.workflows.training.jobs import latest_job, start_training


def ended(workspace):
    # A job that falls silent counts as failed, so only one that is alive can use this patience.
    with closing(Store(workspace)) as store:
        wait_until(lambda: latest_job(store, JOINT).status != "running", patience_s=1800)
        return latest_job(store, JOINT)


@pytest.fixture
def in_process(monkeypatch):
    """Spare the start of a process. The order still travels as JSON."""
    hurry(monkeypatch)
    monkeypatch.setattr(
        jobs, "_supervise", lambda workspace, job, order: jobs._work(json.loads(json.dumps(order)))
    )


def test_options_reach_the_training_and_its_result_comes_back(trained, in_process):
    send(trained, curves(40, seed=30))
    since = datetime(2020, 1, 1, tzinfo=UTC)

    job = start_training(trained, JOINT, who="tester", false_alarm_rate=0.05, since=since)

    done = ended(trained)
    assert (done.id, done.status, done.version, done.error) == (job.id, "done", "4", None)
    assert done.options == {"false_alarm_rate": 0.05, "since": "2020-01-01T00:00:00Z"}
    assert (done.result["champion"], done.result["notes"]) == ("1", done.notes)
    assert done.step != job.step and "held back" in " ".join(done.notes)
    params = list_versions(trained, JOINT)[0].params
    assert (params["false_alarm_rate"], params["since"]) == ("0.05", since.isoformat())


@pytest.mark.parametrize("options", [{"since": "soon"}, {"colour": "red"}, {"progress": None}])
def test_a_wrong_option_is_refused_by_name(workspace, options):
    with pytest.raises(InputError, match=next(iter(options))):
        start_training(workspace, JOINT, who="tester", **options)


def test_a_killed_job_says_why_and_blocks_no_other(workspace, request):
    send(workspace, curves(3, seed=30, defect="stripped_thread", severity=1))
    before = set(psutil.Process().children())
    start_training(workspace, JOINT, who="tester")
    [child] = wait_until(lambda: set(psutil.Process().children()) - before)
    with pytest.raises(RefusedError, match="already"):
        start_training(workspace, JOINT, who="another")

    child.kill()

    assert "ended with status" in ended(workspace).error
    request.getfixturevalue("in_process")
    start_training(workspace, JOINT, who="tester")
    assert "label the good ones" in ended(workspace).error


@pytest.mark.slow
def test_a_process_trains_while_curves_keep_coming_and_cannot_be_starved(workspace):
    send(workspace, curves(40, seed=30))
    before = set(psutil.Process().children())
    start_training(workspace, JOINT, who="tester")
    [child] = wait_until(lambda: set(psutil.Process().children()) - before)

    with closing(Store(workspace)) as store:
        wait_until(lambda: latest_job(store, JOINT).step != "Starting")

    # Each step of niceness takes a fifth off a process's share: three steps leave half.
    assert child.nice() - os.nice(0) <= 3
    assert send(workspace, curves(5, seed=31))
    assert (ended(workspace).version, ended(workspace).error) == ("1", None)


def test_without_curves_no_job_starts(workspace):
    with pytest.raises(NotFoundError, match="no curves"):
        start_training(workspace, JOINT, who="tester")
