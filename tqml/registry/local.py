"""An MLflow store in a SQLite file, read without importing MLflow."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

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


def store_file(workspace: Workspace) -> Path | None:
    """Return the file of the MLflow store, or None if the store is on a server."""
    scheme, _, path = workspace.tracking_uri.partition(":///")
    return Path(unquote(path.partition("?")[0])).absolute() if scheme == "sqlite" else None


def artifact_root(workspace: Workspace) -> Path:
    return workspace.home / ARTIFACTS


def champion_rows(path: Path) -> list[tuple[str, int, str | None, str]]:
    """Return name, version, run and artifact address of each champion."""
    with closing(_open(path)) as database:
        return database.execute(
            "SELECT name, version, run_id, coalesce(storage_location, source)"
            " FROM registered_model_aliases JOIN model_versions USING (name, version)"
            " WHERE alias = ? AND name IN (SELECT name FROM registered_model_tags WHERE key = ?)",
            (CHAMPION, JOINT_TAG),
        ).fetchall()


def follow_move(workspace: Workspace) -> None:
    """Mend the absolute addresses that MLflow keeps, if the workspace was moved or copied."""
    path = store_file(workspace)
    if path != workspace.home / "mlflow.db" or not path.exists():
        return
    new = artifact_root(workspace).as_uri() + "/"
    with closing(_open(path)) as database, database:
        locations = database.execute(
            "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id)"
            " WHERE key = ? AND artifact_location LIKE 'file:%'",
            (JOINT_TAG,),
        ).fetchall()
        for old in {location.rpartition("/")[0] + "/" for (location,) in locations} - {new}:
            for table, column in _ADDRESSES:
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1)"
                    f" WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": new},
                )


def _open(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True, timeout=_BUSY_S)
