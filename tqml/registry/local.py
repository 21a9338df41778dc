"""An MLflow store in a database, and artifacts in the workspace, used without importing MLflow."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from tqml.files import sqlite_uri
from tqml.registry.names import CHAMPION, JOINT_TAG
from tqml.workspace import Workspace

ARTIFACTS = "artifacts"
_BUSY_S = 2.0
_ADDRESSES = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_MODEL_DEPTH = 4  # JOINT/RUN/artifacts/model


def store_file(workspace: Workspace) -> Path | None:
    """Return the file of the MLflow store, or None if the store is on a server."""
    scheme, _, path = workspace.tracking_uri.partition(":///")
    return Path(unquote(path.partition("?")[0])).absolute() if scheme == "sqlite" else None


def artifact_root(workspace: Workspace) -> Path:
    return workspace.home / ARTIFACTS


def path_of(address: str) -> Path | None:
    """Return the path that an artifact address names, or None if it is on a server."""
    parts = urlsplit(address)
    if parts.scheme not in ("file", ""):
        return None
    share = f"//{parts.netloc}" if parts.netloc not in ("", "localhost") else ""
    return Path(url2pathname(share + parts.path))


def model_folder(home: Path, source: str) -> Path | None:
    """Return a model's folder: the one in ``home`` if it is there, wherever it was first stored."""
    if (named := path_of(source)) is None:
        return None
    own = home.joinpath(ARTIFACTS, *named.parts[1:][-_MODEL_DEPTH:])
    return own if own.is_dir() else named


def champion_rows(path: Path) -> list[tuple[str, int, str | None, str]]:
    """Return name, version, run and artifact address of each champion."""
    with closing(_open(path)) as database:
        return read_champions(database)


def read_champions(database: sqlite3.Connection) -> list[tuple[str, int, str | None, str]]:
    return database.execute(
        "SELECT name, version, run_id, coalesce(storage_location, source)"
        " FROM registered_model_aliases JOIN model_versions USING (name, version)"
        " WHERE alias = ? AND name IN (SELECT name FROM registered_model_tags WHERE key = ?)",
        (CHAMPION, JOINT_TAG),
    ).fetchall()


def known_runs(path: Path, run_ids: set[str]) -> set[str]:
    with closing(_open(path)) as database:
        asked = "SELECT 1 FROM runs WHERE run_uuid = ?"
        return {run for run in run_ids if database.execute(asked, (run,)).fetchone()}


def follow_move(workspace: Workspace) -> None:
    """Mend the addresses in a SQLite store, if the workspace was moved or copied."""
    path = store_file(workspace)
    if path and path.exists():
        with closing(_open(path)) as database, database:
            mend_addresses(workspace, database.execute)


def mend_addresses(workspace: Workspace, execute: Callable[[str, dict[str, Any]], Any]) -> None:
    """Point the absolute addresses that MLflow keeps at this workspace's artifacts.

    A store outside the workspace may serve other workspaces too, so there the runs in a folder
    that still exists keep their address.
    """
    root = artifact_root(workspace)
    is_own = store_file(workspace) == workspace.home / "mlflow.db"
    here = root.as_uri() + "/"
    elsewhere = execute(
        "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id)"
        " WHERE experiment_tags.key = :tag AND substr(artifact_location, 1, 5) = 'file:'"
        " AND substr(artifact_location, 1, :size) <> :here",
        {"tag": JOINT_TAG, "size": len(here), "here": here},
    ).fetchall()
    moves: dict[tuple[str, str], tuple[tuple[str, str], ...]] = {}
    for (location,) in elsewhere:
        parent, _, name = location.rpartition("/")
        is_copied, is_left = (root / name).is_dir(), _is_folder(location)
        if is_own:
            moves[parent + "/", here] = _ADDRESSES
        elif is_copied or not is_left:
            moves[location, here + name] = (
                _ADDRESSES if is_copied and not is_left else _ADDRESSES[:1]
            )
    for (old, new), columns in moves.items():
        for table, column in columns:
            execute(
                f"UPDATE {table} SET {column} = replace({column}, :old, :new)"
                f" WHERE substr({column}, 1, :size) = :old",
                {"old": old, "new": new, "size": len(old)},
            )


def _is_folder(address: str) -> bool:
    try:
        return (path := path_of(address)) is not None and path.is_dir()
    except OSError:  # such as another user's home
        return False


def _open(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(sqlite_uri(path, "rw"), uri=True, timeout=_BUSY_S)
