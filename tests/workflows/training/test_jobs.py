"""Retraining in a process of its own. The curves are simulated."""

from contextlib import closing

import psutil
import pytest

from tests.servers import wait_until
from tests.trained import JOINT, curves, send
from tqml.errors import NotFoundError, RefusedError
from tqml.store.database import Store
from tqml.workflows.models.promotion import list_versions
from tqml.workflows.training.jobs import latest_job, start_training


def ended(workspace):
    with closing(Store(workspace)) as store:
        wait_until(lambda: latest_job(store, JOINT).status != "running")
        return latest_job(store, JOINT)


def test_a_job_trains_a_version_while_curves_keep_coming(trained):
    send(trained, curves(40, seed=30))

    job = start_training(trained, JOINT, who="tester", false_alarm_rate=0.05)

    assert send(trained, curves(5, seed=31))
    with pytest.raises(RefusedError, match="already"):
        start_training(trained, JOINT, who="another")
    done = ended(trained)
    assert (done.id, done.status, done.version, done.error) == (job.id, "done", "4", None)
    assert done.step != job.step and "held back" in " ".join(done.notes)
    assert list_versions(trained, JOINT)[0].params["false_alarm_rate"] == "0.05"


def test_a_killed_job_and_a_failed_one_say_why_and_block_no_other(workspace):
    send(workspace, curves(3, seed=30, defect="stripped_thread", severity=1))
    before = set(psutil.Process().children())
    start_training(workspace, JOINT, who="tester")
    [child] = wait_until(lambda: set(psutil.Process().children()) - before)

    child.kill()

    assert "ended with status" in ended(workspace).error
    start_training(workspace, JOINT, who="tester")
    assert "label the good ones" in ended(workspace).error


def test_without_curves_no_job_starts(workspace):
    with pytest.raises(NotFoundError, match="no curves"):
        start_training(workspace, JOINT, who="tester")
