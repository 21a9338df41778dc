"""Retraining in a process of its own, so that the line goes on being answered.

A joint's latest job is kept in the database, where any replica can read its progress.
"""

import inspect
import json
import logging
import os
import subprocess
import sys
import threading
import time
import uuid
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, get_type_hints

import orjson
import pydantic

from tqml.curve import check_name
from tqml.errors import InputError, RefusedError, TqmlError, UnavailableError
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.store.states import swap_state
from tqml.workflows.training.retrain import retrain
from tqml.workflows.training.selection import FILTERS, check_some_stored
from tqml.workflows.training.train import check_false_alarm_rate
from tqml.workspace import Workspace

log = logging.getLogger(__name__)

_HEARTBEAT_S = 1.0
_SILENCE = timedelta(seconds=90)
# The line goes first, but training still gets two thirds of a busy process's share of a core.
# At 10 it would get a tenth, and make no end on a busy server.
_NICENESS = 2
_END_PATIENCE_S = 60.0  # for a database that is away just when the result is ready


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainingJob:
    """One retraining with its ``options``.

    When it is done it has a ``version`` and the whole ``result``; when it has failed, an ``error``.
    """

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
    options: dict[str, Any] = field(default_factory=dict)
    result: dict[str, Any] | None = None


def start_training(workspace: Workspace, joint: str, *, who: str, **options: Any) -> TrainingJob:
    """Start retraining a joint from the store, and return at once. One job runs for a joint.

    ``options`` are keywords of `retrain`, as objects or in their JSON form.
    """
    typed = _typed(options)
    if typed.get("false_alarm_rate") is not None:
        check_false_alarm_rate(typed["false_alarm_rate"])
    now = datetime.now(UTC)
    plain = {name: _adapter(name).dump_python(value, mode="json") for name, value in typed.items()}
    job = TrainingJob(
        id=uuid.uuid4().hex, joint=joint, who=who, started_at=now, updated_at=now, options=plain
    )
    with closing(Store(workspace)) as store:
        check_some_stored(store, Query(joint=joint, **{n: typed[n] for n in FILTERS if n in typed}))
        before = store.state(_name(joint))
        is_busy = before is not None and _job(before).status == "running"
        if is_busy or not swap_state(store, _name(joint), before, _state(job)):
            raise RefusedError(f"joint {joint!r} is being retrained already")
    order = {
        "workspace": [str(workspace.home), workspace.database_url, workspace.tracking_uri],
        "job": _state(job),
    }
    threading.Thread(target=_supervise, args=(workspace, job, order), daemon=True).start()
    return job


def latest_job(store: Store, joint: str) -> TrainingJob | None:
    check_name(joint, "joint")
    state = store.state(_name(joint))
    return None if state is None else _job(state)


def _typed(options: dict[str, Any]) -> dict[str, Any]:
    """Return options as the types that `retrain` declares."""
    typed = {}
    for name, value in options.items():
        try:
            typed[name] = _adapter(name).validate_python(value)
        except pydantic.ValidationError as error:
            raise InputError(error.errors()[0]["msg"], f"the training option {name}") from None
    return typed


def _adapter(name: str) -> pydantic.TypeAdapter[Any]:
    parameter = inspect.signature(retrain).parameters.get(name)
    if parameter is None or parameter.kind != parameter.KEYWORD_ONLY or name == "progress":
        raise InputError(f"training has no option {name!r}")
    return pydantic.TypeAdapter(get_type_hints(retrain)[name])


def _supervise(workspace: Workspace, job: TrainingJob, order: dict[str, Any]) -> None:
    """Run the process, vouch for it while it lives, and record an end that it could not."""
    threads = str(max(1, (os.cpu_count() or 1) - 1))  # a core stays free for the line
    # On a busy machine, threads that spin use up the time that the awaited thread needs.
    settings = {"OMP_NUM_THREADS": threads, "OMP_WAIT_POLICY": "PASSIVE"}
    with closing(Store(workspace)) as store:
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,  # addresses may hold passwords, and arguments are public
                stdout=subprocess.DEVNULL,
                env=settings | dict(os.environ),
            )
        except OSError as cause:
            _end(store, job, status="failed", error=f"the training could not be started: {cause}")
            return
        assert process.stdin
        with suppress(OSError), process.stdin:  # it may have ended already
            process.stdin.write(json.dumps(order).encode())
        while process.poll() is None:
            try:
                process.wait(_SILENCE.total_seconds() / 4)
            except subprocess.TimeoutExpired:
                with suppress(UnavailableError):
                    _update(store, job)
        cause_of_end = f"status {process.returncode}, perhaps for lack of memory"
        _end(store, job, status="failed", error=f"the training process ended with {cause_of_end}")


def _update(store: Store, job: TrainingJob, **changes: Any) -> None:
    """Change a job, unless it has ended or another has taken its place."""
    while True:
        before = store.state(_name(job.joint))
        if not before or before["id"] != job.id or before["status"] != "running":
            return
        after = before | changes | {"updated_at": datetime.now(UTC).isoformat()}
        if swap_state(store, _name(job.joint), before, after):
            return


def _end(store: Store, job: TrainingJob, **changes: Any) -> None:
    deadline = time.monotonic() + _END_PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(UnavailableError):
            return _update(store, job, **changes)
        time.sleep(_HEARTBEAT_S)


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
            **_typed(job.options),
            progress=lambda step, done, total: standing.update(
                step=step, done=int(done), total=total and int(total)
            ),
        )
        outcome = {"status": "done", "version": trained.version, "notes": trained.notes}
        as_json = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
        outcome["result"] = orjson.loads(orjson.dumps(trained, _plain, as_json))
    except (TqmlError, OSError) as error:
        outcome = {"status": "failed", "error": str(error)}
    except KeyboardInterrupt:
        outcome = {"status": "failed", "error": "the training process was stopped"}
    except Exception as error:
        log.exception("retraining %s failed", job.joint)
        outcome = {"status": "failed", "error": f"training failed unexpectedly: {error!r}"}
    finished.set()
    heart.join()
    _end(store, job, **standing | outcome)
    store.close()


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple | set | frozenset) else str(value)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    _work(json.load(sys.stdin))
