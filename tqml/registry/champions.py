"""Find and load champions, and keep a copy of the last good one for when MLflow is down."""

import json
import logging
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tqml.curve import Curve
from tqml.errors import ModelError, NotFoundError
from tqml.files import replace_file
from tqml.judging import judge
from tqml.registry import local
from tqml.registry.client import all_pages, connect, is_empty, unavailable, unless
from tqml.registry.names import CHAMPION, JOINT_TAG, joint_name
from tqml.registry.package import DATA_PATH, Package
from tqml.verdict import ModelId
from tqml.workspace import Workspace, file_key

KEPT = "champions"

_log = logging.getLogger(__name__)
_UNREADABLE = (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


class Address(NamedTuple):
    """Where a version's files are. The run tells it from a namesake in another store."""

    joint: str
    version: str
    run_id: str | None
    source: str


def find_champions(workspace: Workspace) -> dict[str, Address]:
    """Return each joint's champion, however its alias was set."""
    path = local.store_file(workspace)
    if path is None:
        return _ask_mlflow(workspace)
    if not path.exists():
        if any(_kept_folder(workspace).glob("*.zip")):
            raise unavailable(workspace, "the file is missing")
        return {}
    try:
        rows = local.champion_rows(path)
        here = local.artifact_root(workspace).as_uri() + "/"
        if any(source.startswith("file:") and not source.startswith(here) for *_, source in rows):
            with suppress(sqlite3.Error):  # read-only: the kept copies will serve
                local.follow_move(workspace)
            rows = local.champion_rows(path)
    except sqlite3.Error as error:
        if "no such" in str(error):  # tables of an MLflow that lays them out differently
            return _ask_mlflow(workspace)
        raise unavailable(workspace, error) from error
    found = (Address(joint_name(name), str(v), run, source) for name, v, run, source in rows)
    return {address.joint: address for address in found}


def load_version(workspace: Workspace, address: Address) -> Package:
    """Return a version that has shown it can judge a curve."""
    with _fetched(workspace, address) as folder:
        return _tried(folder, address)


def load_champion(workspace: Workspace, address: Address) -> Package:
    """Load a champion and keep a copy of it as the joint's last good model."""
    copy = kept(workspace, address.joint)
    # After a move only the source differs, and the artifacts may have stayed behind.
    if copy and (copy == address or (copy.run_id and copy[:3] == address[:3])):
        with suppress(ModelError):
            return load_kept(workspace, copy)
    with _fetched(workspace, address) as folder:
        package = _tried(folder, address)
        try:
            _keep(_kept_file(workspace, address.joint), folder, address)
        except OSError as error:
            _log.warning("No copy of the champion of %s could be kept: %s", address.joint, error)
    return package


def kept(workspace: Workspace, joint: str) -> Address | None:
    """Return which version the joint's last good model is, if one is kept."""
    return _address_of(_kept_file(workspace, joint))


def all_kept(home: Path, but: Container[str] = ()) -> list[Address]:
    """Return the last good models, without opening the files whose key is in ``but``."""
    files = (path for path in sorted((home / KEPT).glob("*.zip")) if path.stem not in but)
    return [address for address in map(_address_of, files) if address]


def find_lost(workspace: Workspace, champions: dict[str, Address]) -> dict[str, Address]:
    """Return the kept champions of joints that MLflow has forgotten.

    One whose run MLflow knows is not lost: somebody took its alias away, or deleted its model.
    """
    spare = all_kept(workspace.home, but={file_key(joint) for joint in champions})
    known = known_runs(workspace, {address.run_id for address in spare if address.run_id})
    return {a.joint: a for a in spare if a.run_id and a.run_id not in known}


def known_runs(workspace: Workspace, run_ids: set[str]) -> set[str]:
    """Return those of the runs that MLflow has on record."""
    if not run_ids or is_empty(workspace):
        return set()
    if path := local.store_file(workspace):
        with suppress(sqlite3.Error):
            return local.known_runs(path, run_ids)
    known = set()
    with connect(workspace) as client:
        for run_id in run_ids:
            with unless("RESOURCE_DOES_NOT_EXIST"):
                known.add(client.get_run(run_id).info.run_id)
    return known


def load_kept(workspace: Workspace, address: Address) -> Package:
    with unpacked(workspace, address) as folder:
        return _tried(folder, address)


@contextmanager
def unpacked(workspace: Workspace, address: Address) -> Iterator[Path]:
    """Yield the folder of a last good model's package."""
    path = _kept_file(workspace, address.joint)
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                if Address(*json.loads(archive.comment)) != address:
                    raise ValueError("another process has just replaced it")
                archive.extractall(folder)
        except _UNREADABLE as error:
            raise ModelError(f"{path} cannot be loaded: {error}") from error
        yield Path(folder)


def drop_kept(workspace: Workspace, joint: str) -> None:
    _kept_file(workspace, joint).unlink(missing_ok=True)


def _address_of(path: Path) -> Address | None:
    try:
        with zipfile.ZipFile(path) as archive:
            return Address(*json.loads(archive.comment))
    except _UNREADABLE:
        return None


def _ask_mlflow(workspace: Workspace) -> dict[str, Address]:
    found = {}
    with connect(workspace) as client:
        for model in all_pages(client.search_registered_models):
            if JOINT_TAG in model.tags and CHAMPION in model.aliases:
                version = client.get_model_version(model.name, model.aliases[CHAMPION])
                source = version.source
                if source.startswith("models:"):
                    source = client.get_model_version_download_uri(model.name, version.version)
                joint = joint_name(model.name)
                found[joint] = Address(joint, str(version.version), version.run_id or None, source)
    return found


@contextmanager
def _fetched(workspace: Workspace, address: Address) -> Iterator[Path]:
    """Yield the folder of a version's package, downloaded if it is not on this machine."""
    if model := local.model_folder(workspace.home, address.source):
        yield model / DATA_PATH
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with connect(workspace):
                from mlflow.artifacts import download_artifacts

                folder = download_artifacts(
                    address.source, dst_path=scratch, tracking_uri=workspace.tracking_uri
                )
        except NotFoundError as error:
            raise ModelError(f"version {address.version} of {address.joint}: {error}") from error
        yield Path(folder, DATA_PATH)


def _tried(folder: Path, address: Address) -> Package:
    angle_deg = np.linspace(0.0, 1000.0, 200)
    torque_nm = 0.1 + np.maximum(angle_deg - 800.0, 0.0) / 100
    try:
        package = Package.load(folder, ModelId(address.joint, address.version))
        curve = Curve(torque_nm=torque_nm, angle_deg=angle_deg, time_s=angle_deg / 1000)
        judge(curve, package.joint, package.model)
    except ModelError:
        raise
    except Exception as error:  # damaged numbers can fail in any way
        raise ModelError(
            f"version {address.version} of {address.joint} cannot judge a curve: {error!r}"
        ) from error
    return package


def _kept_folder(workspace: Workspace) -> Path:
    return workspace.home / KEPT


def _kept_file(workspace: Workspace, joint: str) -> Path:
    return _kept_folder(workspace) / f"{file_key(joint)}.zip"


def _keep(path: Path, folder: Path, address: Address) -> None:
    """Write one file and move it into place, so that no reader sees half a model."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        with zipfile.ZipFile(draft, "w", strict_timestamps=False) as archive:
            archive.comment = json.dumps(address).encode()
            for file in sorted(folder.rglob("*")):
                archive.write(file, file.relative_to(folder))
        replace_file(draft, path)
