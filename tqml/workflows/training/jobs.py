"""Retraining in a process of its own, so that the line goes on being answered.

A joint's latest job is kept in the database, where any replica can read its progress.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import uuid
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from tqml.curve import check_name
from tqml.errors import NotFoundError, RefusedError, TqmlError, UnavailableError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.states import swap_state
from tqml.workflows.training.retrain import retrain
from tqml.workflows.training.train import check_false_alarm_rate
from tqml.workspace import Workspace

log = logging.getLogger(__name__)

_HEARTBEAT_S = 1.0
_SILENCE = timedelta(seconds=90)


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainingJob:
    """One retraining. When it is done it has a ``version``; when it has failed, an ``error``."""

    id: str
    joint: str
    who: str
    status: Literal["running", "done", "failed"] = "running"
    step: str = "Starting"
    done: int = 0
    total: int | None = None
    started_at: datetime
    updated_at: datetime
    version: str | None = None
    notes: list[str] = field(default_factory=list)
    error: str | None = None


def start_training(
    workspace: Workspace,
    joint: str,
    *,
    who: str,
    since: datetime | None = None,
    false_alarm_rate: float | None = None,
) -> TrainingJob:
    """Start retraining a joint from the store, and return at once. One job runs for a joint."""
    if false_alarm_rate is not None:
        check_false_alarm_rate(false_alarm_rate)
    now = datetime.now(UTC)
    job = TrainingJob(id=uuid.uuid4().hex, joint=joint, who=who, started_at=now, updated_at=now)
    with closing(Store(workspace)) as store:
        if not store.find(Query(joint=joint, since=since), limit=1):
            period = " in that period" if since else ""
            raise NotFoundError(f"no curves of joint {joint!r} are stored{period}")
        before = store.state(_name(joint))
        is_busy = before is not None and _job(before).status == "running"
        if is_busy or not swap_state(store, _name(joint), before, _state(job)):
            raise RefusedError(f"joint {joint!r} is being retrained already")
    order = {
        "workspace": [str(workspace.home), workspace.database_url, workspace.tracking_uri],
        "job": _state(job),
        "since": since and since.isoformat(),
        "false_alarm_rate": false_alarm_rate,
    }
    threading.Thread(target=_supervise, args=(workspace, job, order), daemon=True).start()
    return job


def latest_job(store: Store, joint: str) -> TrainingJob | None:
    check_name(joint, "joint")
    state = store.state(_name(joint))
    return None if state is None else _job(state)


def _supervise(workspace: Workspace, job: TrainingJob, order: dict[str, Any]) -> None:
    """Run the process, and record an end that it could not record itself."""
    threads = str(max(1, (os.cpu_count() or 1) - 1))  # a core stays free for the line
    try:
        status = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(order).encode(),  # addresses may hold passwords; arguments are public
            env={"OMP_NUM_THREADS": threads, **os.environ},
            stdout=subprocess.DEVNULL,
        ).returncode
        error = f"the training process ended with status {status}, perhaps for lack of memory"
    except OSError as cause:
        error = f"the training process could not be started: {cause}"
    with closing(Store(workspace)) as store, suppress(UnavailableError):
        _update(store, job, status="failed", error=error)


def _update(store: Store, job: TrainingJob, **changes: Any) -> None:
    """Change a job, unless it has ended or another has taken its place."""
    before = store.state(_name(job.joint))
    if before and before["id"] == job.id and before["status"] == "running":
        after = before | changes | {"updated_at": datetime.now(UTC).isoformat()}
        swap_state(store, _name(job.joint), before, after)


def _name(joint: str) -> str:
    return f"training/{joint}"


def _state(job: TrainingJob) -> dict[str, Any]:
    times = {"started_at": job.started_at.isoformat(), "updated_at": job.updated_at.isoformat()}
    return asdict(job) | times


def _job(state: dict[str, Any]) -> TrainingJob:
    times: dict[str, Any] = {
        n: datetime.fromisoformat(state[n]) for n in ("started_at", "updated_at")
    }
    job = TrainingJob(**state | times)
    if job.status == "running" and datetime.now(UTC) - job.updated_at > _SILENCE:
        return replace(job, status="failed", error="the training process was stopped")
    return job


def _work(order: dict[str, Any]) -> None:
    home, database_url, tracking_uri = order["workspace"]
    workspace = Workspace(Path(home), database_url, tracking_uri)
    job, store = _job(order["job"]), Store(workspace)
    standing: dict[str, Any] = {}
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(_HEARTBEAT_S):
            with suppress(UnavailableError):
                _update(store, job, **standing)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    outcome: dict[str, Any]
    try:
        trained = retrain(
            workspace,
            job.joint,
            since=order["since"] and datetime.fromisoformat(order["since"]),
            false_alarm_rate=order["false_alarm_rate"],
            progress=lambda step, done, total: standing.update(
                step=step, done=int(done), total=total and int(total)
            ),
        )
        outcome = {"status": "done", "version": trained.version, "notes": trained.notes}
    except (TqmlError, OSError) as error:
        outcome = {"status": "failed", "error": str(error)}
    except KeyboardInterrupt:
        outcome = {"status": "failed", "error": "the training process was stopped"}
    except Exception as error:
        log.exception("retraining %s failed", job.joint)
        outcome = {"status": "failed", "error": f"training failed unexpectedly: {error!r}"}
    finished.set()
    heart.join()
    _update(store, job, **standing | outcome)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    _work(json.load(sys.stdin))
