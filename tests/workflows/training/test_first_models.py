"""The service's own first trainings. The curves are simulated."""

import json
from contextlib import closing

import pytest

from tests.servers import wait_until
from tests.trained import JOINT, curves, hurry, send
from tqml.errors import ModelError
from tqml.store.database import Store
from tqml.workflows.models.promotion import list_versions
from tqml.workflows.training import jobs
from tqml.workflows.training.first_models import FirstModels
from tqml.workflows.verdicts.judges import Judges


@pytest.fixture
def poll(workspace, monkeypatch):
    """Return what polls once, and gives the joint's latest job when that has ended."""
    hurry(monkeypatch)
    monkeypatch.setattr(
        jobs, "_supervise", lambda *args: jobs._work(json.loads(json.dumps(args[2])))
    )
    with closing(Store(workspace)) as store:
        first = FirstModels(store, Judges(workspace), 10)

        def once():
            first.poll()
            if jobs.latest_job(store, JOINT):
                wait_until(lambda: jobs.latest_job(store, JOINT).status != "running", 600)
            return jobs.latest_job(store, JOINT)

        yield once


def test_a_joint_is_trained_once_when_enough_curves_have_come(workspace, poll):
    send(workspace, curves(9, seed=1))
    assert poll() is None

    send(workspace, curves(1, seed=2))
    job = poll()
    send(workspace, curves(12, seed=3))

    assert job.version == "1" and poll() == job
    assert [version.is_champion for version in list_versions(workspace, JOINT)] == [True]


def test_after_a_failure_as_many_new_curves_must_come(workspace, poll, monkeypatch):
    def fail(*args, **how):
        raise ModelError("no luck")

    monkeypatch.setattr("tqml.workflows.training.retrain.train", fail)
    send(workspace, curves(10, seed=1))
    failed = poll()
    send(workspace, curves(9, seed=2))
    assert failed.error == "no luck" and poll() == failed

    send(workspace, curves(1, seed=3))
    assert poll().id != failed.id
