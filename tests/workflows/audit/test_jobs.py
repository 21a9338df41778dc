"""Audits that are started for download. The browser's test runs one in its own process."""

import csv
from contextlib import closing
from datetime import timedelta

import pytest

from tests.trained import JOINT, curves, send
from tqml.errors import NotFoundError, RefusedError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.workflows.audit import jobs


@pytest.fixture
def store(workspace, monkeypatch):
    monkeypatch.setattr(jobs, "_supervise", lambda workspace, job: None)
    send(workspace, curves(3, seed=1))
    with closing(Store(workspace)) as store:
        yield store


def test_an_audit_takes_what_matched_at_its_start_and_makes_room(workspace, store, monkeypatch):
    monkeypatch.setattr(jobs, "KEPT", 1)
    job = jobs.start_audit(workspace, store, Query(joint=JOINT), "dana")
    send(workspace, curves(1, seed=2))
    with pytest.raises(RefusedError, match="still running"):
        jobs.audit_file(workspace, store, job.id, "verdicts.csv")
    with pytest.raises(RefusedError, match="another audit"):
        jobs.start_audit(workspace, store, Query(), "dana")

    jobs._work(workspace, store, job.id)

    file = jobs.audit_file(workspace, store, job.id, "verdicts.csv")
    assert len(list(csv.DictReader(file.read_text("utf-8-sig").splitlines()))) == job.curves == 3
    jobs.start_audit(workspace, store, Query(), "dana")
    assert not file.parent.exists()
    with pytest.raises(NotFoundError, match="are kept"):
        jobs.find_audit(store, job.id)


def test_a_silent_audit_has_failed_and_blocks_no_other(workspace, store, monkeypatch):
    job = jobs.start_audit(workspace, store, Query(), "dana")
    monkeypatch.setattr(jobs, "_SILENCE", timedelta(0))

    assert jobs.find_audit(store, job.id).error == "the audit's process was stopped"
    assert jobs.start_audit(workspace, store, Query(), "dana").status == "running"
    with pytest.raises(NotFoundError, match="nothing to audit"):
        jobs.start_audit(workspace, store, Query(joint="other"), "dana")
