"""Audits of stored curves in a process of their own, one at a time, kept for download.

The jobs are listed in the database, where any replica reads them; the files lie in the workspace.
"""

import json
import logging
import os
import shutil
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

import pydantic

from tqml.errors import NotFoundError, RefusedError, TqmlError, UnavailableError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.states import swap_state
from tqml.workspace import Workspace

log = logging.getLogger(__name__)

KEPT = 10
FOLDER = "audits"
_STATE = "audit jobs"
_HEARTBEAT_S = 1.0
_SILENCE = timedelta(seconds=90)  # after which the process counts as gone
_NICENESS = 2  # as for training: the line goes first


@dataclass(frozen=True, slots=True, kw_only=True)
class AuditJob:
    """An audit of the ``curves`` that ``query`` chose. If it has failed, it has an ``error``."""

    id: str
    who: str
    query: Query
    curves: int
    status: Literal["running", "done", "failed"] = "running"
    step: str = "Starting"
    done: int = 0
    total: int | None = None
    started_at: datetime
    updated_at: datetime
    error: str | None = None


_JOBS = pydantic.TypeAdapter(list[AuditJob])


def start_audit(workspace: Workspace, store: Store, query: Query, who: str) -> AuditJob:
    """Start an audit of what matches now, and return at once. The oldest audit makes room."""
    if not (newest := store.find(query, limit=1)):
        raise NotFoundError("no stored curve matches, so there is nothing to audit")
    query, now = replace(query, before=newest[0].key + 1), datetime.now(UTC)
    curves = sum(store.count(query).values())
    job = AuditJob(
        id=uuid.uuid4().hex, who=who, query=query, curves=curves, started_at=now, updated_at=now
    )

    def add(jobs: list[AuditJob]) -> list[AuditJob]:
        if any(other.status == "running" for other in jobs):
            raise RefusedError("another audit is running; start this one when it is done")
        return [job, *jobs][:KEPT]

    for dropped in _change(store, add)[KEPT - 1 :]:
        shutil.rmtree(_folder(workspace, dropped), ignore_errors=True)
    threading.Thread(target=_supervise, args=(workspace, job), daemon=True).start()
    return job


def list_audits(store: Store) -> list[AuditJob]:
    """Return the audits that are kept, newest first."""
    return _parsed(store.state(_STATE))


def find_audit(store: Store, id: str) -> AuditJob:
    for job in list_audits(store):
        if job.id == id:
            return job
    raise NotFoundError(f"no audit has the id {id!r}; only the last {KEPT} are kept")


def audit_file(workspace: Workspace, store: Store, id: str, name: str) -> Path:
    """Return one of a finished audit's files."""
    if (job := find_audit(store, id)).status != "done":
        raise RefusedError(job.error or "the audit is still running")
    for file in _folder(workspace, job).glob("*"):
        if file.name == name:
            return file
    raise NotFoundError(f"this workspace does not hold the audit's file {name!r}")


def _folder(workspace: Workspace, job: AuditJob) -> Path:
    return workspace.home / FOLDER / job.id


def _parsed(state: Any) -> list[AuditJob]:
    silent_since = datetime.now(UTC) - _SILENCE
    return [
        replace(job, status="failed", error="the audit's process was stopped")
        if job.status == "running" and job.updated_at < silent_since
        else job
        for job in _JOBS.validate_python(state or [])
    ]


def _change(store: Store, change: Callable[[list[AuditJob]], list[AuditJob]]) -> list[AuditJob]:
    """Change the list of jobs, and return it as it was."""
    while True:
        jobs = _parsed(state := store.state(_STATE))
        if swap_state(store, _STATE, state, _JOBS.dump_python(change(jobs), mode="json")):
            return jobs


def _update(store: Store, id: str, **changes: Any) -> None:
    """Change a job unless it has ended."""
    changes["updated_at"] = datetime.now(UTC)

    def change(jobs: list[AuditJob]) -> list[AuditJob]:
        return [replace(j, **changes) if (j.id, j.status) == (id, "running") else j for j in jobs]

    with suppress(UnavailableError):
        _change(store, change)


def _supervise(workspace: Workspace, job: AuditJob) -> None:
    """Run the process, and record an end that it could not."""
    order = [str(workspace.home), workspace.database_url, workspace.tracking_uri, job.id]
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(order).encode(),  # addresses may hold passwords; arguments are public
            stdout=subprocess.DEVNULL,
        )
        error = f"the audit's process ended with status {ended.returncode}"
    except OSError as cause:
        error = f"the audit could not be started: {cause}"
    with closing(Store(workspace)) as store:
        _update(store, job.id, status="failed", error=error)


def _work(workspace: Workspace, store: Store, id: str) -> None:
    from tqml.workflows.audit import audit

    job, finished = find_audit(store, id), threading.Event()
    standing: dict[str, Any] = {}

    def beat() -> None:
        while not finished.wait(_HEARTBEAT_S):
            _update(store, id, **standing)

    def progress(step: str, done: int, total: int | None) -> None:
        standing.update(step=step, done=int(done), total=total and int(total))

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    outcome = {"status": "done"}
    try:
        audit(workspace, job.query, _folder(workspace, job), workers=1, progress=progress)
    except (TqmlError, OSError) as error:
        outcome = {"status": "failed", "error": str(error)}
    except Exception as error:
        log.exception("an audit failed")
        outcome = {"status": "failed", "error": f"the audit failed unexpectedly: {error!r}"}
    finished.set()
    heart.join()
    _update(store, id, **standing | outcome)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    home, database_url, tracking_uri, job_id = json.load(sys.stdin)
    own = Workspace(Path(home), database_url, tracking_uri)
    with closing(Store(own)) as own_store:
        _work(own, own_store, job_id)
