"""Record a piece of work as an MLflow run in the joint's experiment."""

import math
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tqml
from tqml.registry.client import connect, is_server, unless
from tqml.registry.local import artifact_root, path_of
from tqml.registry.names import JOINT_TAG, experiment_name
from tqml.workspace import Workspace, file_key

_MAX_KEY_CHARS = 240
_MAX_VALUE_CHARS = 6000


def log_run(
    workspace: Workspace,
    joint: str,
    kind: str,
    params: Mapping[str, object],
    metrics: Mapping[str, float],
    artifacts: Mapping[str, bytes],
) -> str:
    """Record one run, named ``kind``, and return its id."""
    with (
        connect(workspace) as client,
        open_run(client, workspace, joint, kind, params, metrics, artifacts) as run,
    ):
        return str(run.run_id)


@contextmanager
def open_run(
    client: Any,
    workspace: Workspace,
    joint: str,
    kind: str,
    params: Mapping[str, object],
    metrics: Mapping[str, float],
    artifacts: Mapping[str, bytes],
) -> Iterator[Any]:
    """Log a run and yield its ``RunInfo``; the run ends with the block, as failed if that fails."""
    from mlflow.entities import Metric, Param

    tags = {JOINT_TAG: joint, "tqml.kind": kind, "tqml.version": tqml.__version__}
    run = client.create_run(_experiment(client, workspace, joint), tags=tags, run_name=kind).info
    now_ms = int(time.time() * 1000)
    try:
        client.log_batch(
            run.run_id,
            params=[Param(key, str(v)[:_MAX_VALUE_CHARS]) for key, v in _keyed(params).items()],
            metrics=[
                Metric(key, float(value), now_ms, 0)
                for key, value in _keyed(metrics).items()
                if math.isfinite(value)
            ],
        )
        with tempfile.TemporaryDirectory() as scratch:
            folder = path_of(run.artifact_uri)
            for name, content in artifacts.items():
                path = Path(folder or scratch, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            if artifacts and not folder:
                client.log_artifacts(run.run_id, scratch)
        yield run
    except BaseException:
        with suppress(Exception):  # the first error is the one to tell
            client.set_terminated(run.run_id, "FAILED")
        raise
    client.set_terminated(run.run_id)


def _experiment(client: Any, workspace: Workspace, joint: str) -> str:
    name = experiment_name(joint)
    if (found := client.get_experiment_by_name(name)) is None:
        # A server decides where artifacts go; a bare database would put them in ./mlruns.
        folder = artifact_root(workspace) / file_key(joint)
        with unless("RESOURCE_ALREADY_EXISTS"):
            location = None if is_server(workspace) else folder.as_uri()
            return str(client.create_experiment(name, location, {JOINT_TAG: joint}))
        found = client.get_experiment_by_name(name)
    if found.lifecycle_stage == "deleted":  # its name stays taken
        client.restore_experiment(found.experiment_id)
    return str(found.experiment_id)


def _keyed(values: Mapping[str, Any]) -> dict[str, Any]:
    """Rename keys to what MLflow takes: they hold the plant's own class and column names."""
    renamed: dict[str, Any] = {}
    for name, value in values.items():
        key = re.sub(r"[^\w.\- ]|^\.", "_", name)[:_MAX_KEY_CHARS]
        renamed[f"{key}_{len(renamed)}" if key in renamed else key] = value
    return renamed
