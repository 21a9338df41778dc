"""A joint's registered model: its versions, and which of them is the champion."""

import json
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tqml.errors import InputError, ModelError, NotFoundError
from tqml.registry import champions, local, ui
from tqml.registry.champions import Address
from tqml.registry.client import all_pages, connect, is_empty, unless
from tqml.registry.logged_model import log_model, put_files
from tqml.registry.names import CHAMPION, JOINT_TAG, joint_name, model_name
from tqml.registry.package import DATA_PATH, NAME_FILE, VERSION_FILE, Package
from tqml.registry.runs import open_run
from tqml.workspace import Workspace

# The champions so far, oldest first; rolling back takes the last one off.
_LINE_TAG = "tqml.champions"
_MAX_LINE = 200
_FORCED_TAG = "tqml.force_reason"
_MAX_NAME_CHARS = 256


@dataclass(frozen=True, slots=True, kw_only=True)
class Version:
    """One trained model. For a local store, ``run_url`` answers while `tqml models ui` runs."""

    joint: str
    version: str
    is_champion: bool
    created_at: datetime
    run_id: str | None
    run_url: str | None
    params: dict[str, str]
    metrics: dict[str, float]
    force_reason: str | None


def check_can_register(workspace: Workspace, joint: str) -> None:
    """Fail now, rather than after minutes of training."""
    if len(model_name(joint)) > _MAX_NAME_CHARS:
        raise InputError(f"the joint's name is too long for MLflow once escaped: {joint}")
    with connect(workspace) as client:
        client.get_experiment_by_name("Default")  # the cheapest question that needs the store


def register(
    workspace: Workspace,
    package: Package,
    params: Mapping[str, object],
    metrics: Mapping[str, float],
    artifacts: Mapping[str, bytes],
) -> Address:
    """Log a training run with its model, and register that as the joint's next version."""
    joint = package.joint.name
    with connect(workspace) as client:
        # Else the new version would take a lost champion's number and place, uncompared.
        if champions.kept(workspace, joint):
            lost = champions.find_lost(workspace, champions.find_champions(workspace))
            with suppress(ModelError):  # a damaged copy is a reason to train
                if joint in lost:
                    register_kept(workspace, lost[joint])
        with open_run(client, workspace, joint, "train", params, metrics, artifacts) as run:
            return _add_version(client, joint, run, package.save)


def register_kept(workspace: Workspace, lost: Address) -> Address:
    """Make a kept copy the champion in MLflow again, under the number that its verdicts name."""
    champions.load_kept(workspace, lost)
    params = {"source": "the kept copy of a champion", "former_run": lost.run_id}
    with (
        champions.unpacked(workspace, lost) as folder,
        connect(workspace) as client,
        open_run(client, workspace, lost.joint, "repair", params, {}, {}) as run,
    ):
        (folder / NAME_FILE).write_bytes(lost.joint.encode())
        address = _add_version(
            client, lost.joint, run, lambda data: shutil.copytree(folder, data), int(lost.version)
        )
    set_champion(workspace, lost.joint, address.version)
    champions.load_champion(workspace, address)
    return address


def _add_version(
    client: Any, joint: str, run: Any, save: Callable[[Path], object], lowest: int = 1
) -> Address:
    name, source = model_name(joint), log_model(client, run, save)
    with unless("RESOURCE_ALREADY_EXISTS"):
        client.create_registered_model(name, {JOINT_TAG: joint})
    while (
        int(version := str(client.create_model_version(name, source, run.run_id).version)) < lowest
    ):
        client.delete_model_version(name, version)  # MLflow never gives a number twice
    # Only now known, and MLflow does not tell a loaded model its version.
    put_files(client, run.run_id, source, {f"{DATA_PATH}/{VERSION_FILE}": version.encode()})
    return Address(joint, version, run.run_id, source)


def list_versions(workspace: Workspace, joint: str | None = None) -> list[Version]:
    """Return the versions of one joint or of all, by joint and newest first."""
    if is_empty(workspace) or joint == "":
        return []
    found: list[Version] = []
    with connect(workspace) as client:
        every = all_pages(client.search_registered_models)
        for model in [registered_model(client, joint)] if joint else every:
            if model and JOINT_TAG in model.tags:
                found += [
                    _describe(client, workspace, model, v) for v in versions_of(client, model)
                ]
    return sorted(found, key=lambda v: (v.joint, -int(v.version)))


def registered_model(client: Any, joint: str) -> Any:
    """Return MLflow's ``RegisteredModel`` of a joint, or None."""
    with unless("RESOURCE_DOES_NOT_EXIST"):
        return client.get_registered_model(model_name(joint))
    return None


def artifact_names(workspace: Workspace, joint: str, version: str) -> list[str]:
    """Return the names of the artifacts that were registered beside a version's model."""
    address = find_version(workspace, joint, version)
    if model := local.model_folder(workspace.home, address.source):
        files = (p for p in model.parent.rglob("*") if p.is_file() and model not in p.parents)
        return sorted(path.relative_to(model.parent).as_posix() for path in files)
    names: list[str] = []
    with connect(workspace) as client:
        entries = client.list_artifacts(address.run_id) if address.run_id else []
        while entries:
            if not (entry := entries.pop()).is_dir:
                names.append(entry.path)
            elif entry.path != "model":
                entries += client.list_artifacts(address.run_id, entry.path)
    return sorted(names)


def read_artifact(workspace: Workspace, joint: str, version: str, name: str) -> bytes:
    """Return one of `artifact_names`."""
    if name not in artifact_names(workspace, joint, version):
        raise NotFoundError(f"version {version} of joint {joint!r} has no artifact {name!r}")
    return read_run_file(workspace, find_version(workspace, joint, version), name)


def read_run_file(workspace: Workspace, address: Address, name: str) -> bytes:
    if model := local.model_folder(workspace.home, address.source):
        return (model.parent / name).read_bytes()
    with connect(workspace) as client, tempfile.TemporaryDirectory() as scratch:
        return Path(client.download_artifacts(address.run_id, name, scratch)).read_bytes()


def find_version(workspace: Workspace, joint: str, version: str) -> Address:
    missing = NotFoundError(f"joint {joint!r} has no model version {version!r}")
    if is_empty(workspace) or not (version.isascii() and version.isdigit() and len(version) < 10):
        raise missing
    try:
        with connect(workspace) as client:
            found = client.get_model_version(model_name(joint), version)
            source = client.get_model_version_download_uri(found.name, found.version)
    except NotFoundError:
        raise missing from None
    return Address(joint, str(found.version), found.run_id or None, source)


def set_champion(workspace: Workspace, joint: str, version: str, force_reason: str = "") -> None:
    """Make a version the champion, and remember whom it follows."""
    with connect(workspace) as client:
        line = _line(client, joint)
        if force_reason:
            client.set_model_version_tag(model_name(joint), version, _FORCED_TAG, force_reason)
        _set_line(client, joint, [*line, version])


def former_champion(workspace: Workspace, joint: str) -> str | None:
    """Return the version that a rollback would restore."""
    if is_empty(workspace):
        return None
    with connect(workspace) as client:
        line = _line(client, joint)
    return line[-2] if len(line) > 1 else None


def restore_former_champion(workspace: Workspace, joint: str) -> None:
    with connect(workspace) as client:
        _set_line(client, joint, _line(client, joint)[:-1])


def _line(client: Any, joint: str) -> list[str]:
    """Return the champions so far, allowing for what was changed through MLflow itself."""
    model = client.get_registered_model(model_name(joint))
    if _LINE_TAG not in model.tags and CHAMPION not in model.aliases:
        return []
    alive = {str(found.version) for found in versions_of(client, model)}
    line: list[str] = []
    for version in [*json.loads(model.tags.get(_LINE_TAG, "[]")), str(model.aliases.get(CHAMPION))]:
        if version in alive and line[-1:] != [version]:
            line.append(version)
    return line


def _set_line(client: Any, joint: str, line: list[str]) -> None:
    client.set_registered_model_tag(model_name(joint), _LINE_TAG, json.dumps(line[-_MAX_LINE:]))
    client.set_registered_model_alias(model_name(joint), CHAMPION, line[-1])


def versions_of(client: Any, model: Any) -> list[Any]:
    # MLflow's filter language cannot quote every name, so match wider and sift.
    pattern = "".join(c if c.isalnum() else "_" for c in model.name)
    found = all_pages(client.search_model_versions, filter_string=f"name LIKE '{pattern}'")
    return [version for version in found if version.name == model.name]


def _describe(client: Any, workspace: Workspace, model: Any, found: Any) -> Version:
    run = None
    with unless("RESOURCE_DOES_NOT_EXIST"):  # a run can be purged while its model lives on
        run = client.get_run(found.run_id) if found.run_id else None
    pages = ui.address(workspace)
    return Version(
        joint=joint_name(model.name),
        version=str(found.version),
        is_champion=str(model.aliases.get(CHAMPION)) == str(found.version),
        created_at=datetime.fromtimestamp(found.creation_timestamp / 1000, UTC),
        run_id=found.run_id or None,
        run_url=run and f"{pages}/#/experiments/{run.info.experiment_id}/runs/{found.run_id}",
        params=dict(run.data.params) if run else {},
        metrics=dict(run.data.metrics) if run else {},
        force_reason=found.tags.get(_FORCED_TAG),
    )
