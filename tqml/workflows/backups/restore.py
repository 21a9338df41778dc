"""Restore a backup. A restore that was stopped, as by a full disk, can be run again."""

import shutil
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from tqml.errors import RefusedError
from tqml.files import replace_file
from tqml.progress import Progress, silent
from tqml.registry import champions, local
from tqml.store import tables
from tqml.store.engine import Database
from tqml.store.upkeep import check_empty, continue_keys_after, copy_tables
from tqml.workflows.backups import files
from tqml.workflows.backups.contents import Contents, verify, version_runs
from tqml.workflows.backups.files import DATABASE, MLFLOW
from tqml.workspace import Workspace


def restore(
    folder: Path, workspace: Workspace, progress: Progress = silent, *, only_models: bool = False
) -> Contents:
    """Fill an empty database and a workspace from a backup, which is verified first.

    With ``only_models`` the database stays as it is, and the backup's models take the place of
    the workspace's own.
    """
    folder = folder.resolve()
    if folder == workspace.home:
        raise RefusedError(f"{folder} is the workspace itself; name another with --home")
    contents = verify(folder, progress)
    with closing(Database(workspace.database_url)) as store:
        if not only_models:
            if not store.file or store.file.exists():
                check_empty(store)
            _check_no_other_models(folder, workspace)
        elif not (contents.versions or contents.champions):
            raise RefusedError(f"{folder} holds no models")
        notes = _restore_files(folder, workspace, progress)
        notes += _restore_mlflow(folder / MLFLOW, workspace)
        # Last and in one step: once it has rows, a second restore is refused.
        if not only_models:
            _restore_database(folder / DATABASE, store, workspace, progress)
    return replace(contents, notes=contents.notes + notes)


def _check_no_other_models(folder: Path, workspace: Workspace) -> None:
    if not (folder / MLFLOW).exists():
        return
    copies = {copy.joint: copy.run_id for copy in champions.all_kept(folder)}
    # The copy of a joint that the backup does not know stays, and goes on judging.
    own = {copy.run_id for copy in champions.all_kept(workspace.home) if copy.joint in copies}
    own, held = own | _runs(_mlflow(workspace)), set(copies.values())
    with suppress(sqlite3.Error), files.open_still(folder / MLFLOW) as database:
        held |= version_runs(database)
    if own - held:
        raise RefusedError(
            f"{workspace.home} has models that the backup does not hold, so nothing was restored. "
            "Restore into a new folder, or first run this with --models to set them aside"
        )


def _mlflow(workspace: Workspace) -> Path:
    return local.store_file(workspace) or workspace.home / MLFLOW


def _runs(store_file: Path) -> set[str]:
    with suppress(sqlite3.Error):
        if store_file.exists():
            with closing(sqlite3.connect(store_file)) as database:
                return version_runs(database)
    return set()


def _restore_files(folder: Path, workspace: Workspace, progress: Progress) -> list[str]:
    notes, copier = [], files.Copier()
    wanted = [(name, path) for name, path in files.walk(folder) if name not in (DATABASE, MLFLOW)]
    # A run's files never change, so a different one is damaged. Kept copies follow MLflow's file.
    replaced = (
        f"{local.ARTIFACTS}/",
        *([f"{champions.KEPT}/"] if (folder / MLFLOW).exists() else []),
    )
    for done, (name, path) in enumerate(wanted, 1):
        target = workspace.home / name
        if not target.exists():
            copier.copy(path, target)
        elif files.digest(target) != files.digest(path):
            if name.startswith(replaced):
                copier.copy(path, target)
            else:
                notes.append(f"The workspace's own {name} differs from the backup's, and stays.")
        progress("Copying files", done, len(wanted))
    return notes


def _restore_mlflow(source: Path, workspace: Workspace) -> list[str]:
    if not source.exists():
        return []
    target, notes = _mlflow(workspace).resolve(), []
    if target.exists() and _is_restored(source, target):
        return []
    with files.drafted(target) as draft:
        shutil.copyfile(source, draft)
        if target.exists():
            aside = target.with_stem(f"{target.stem}-until-{datetime.now():%Y%m%d-%H%M%S-%f}")
            for end in ("", *files.JOURNALS):  # a journal left behind would damage the new file
                with suppress(FileNotFoundError):
                    Path(f"{target}{end}").rename(f"{aside}{end}")
            notes.append(f"MLflow's former file is kept as {aside}.")
    with suppress(sqlite3.Error):  # else tqml does it when it next uses the models
        local.follow_move(workspace)
    if local.store_file(workspace) is None:
        notes.append(
            "MLFLOW_TRACKING_URI names a server, so the restored mlflow.db is not used. "
            "`tqml models repair` registers there the champions that it lacks."
        )
    return notes


def _is_restored(source: Path, target: Path) -> bool:
    """Compare runs and champions: the bytes differ as soon as the addresses have been mended."""
    with (
        suppress(sqlite3.Error),
        files.open_still(source) as held,
        closing(sqlite3.connect(target)) as own,
    ):
        asked = "SELECT run_uuid FROM runs", "SELECT * FROM registered_model_aliases"
        return version_runs(held) == version_runs(own) and all(
            set(held.execute(query)) == set(own.execute(query)) for query in asked
        )
    return False


def _restore_database(
    source: Path, store: Database, workspace: Workspace, progress: Progress
) -> None:
    # The backup may be read-only, and of an older schema: only a copy can be migrated.
    with files.scratch_in(store.file.parent if store.file else workspace.home) as scratch:
        progress("Copying the database", 0, None)
        draft = scratch / DATABASE
        for end in ("", "-wal"):
            if (part := Path(f"{source}{end}")).exists():
                files.Copier().copy(part, Path(f"{draft}{end}"))
        with closing(Database(draft)) as copy:
            _skip_watched_keys(copy)
            if not store.file or store.file.exists() or store.file.is_symlink():
                copy_tables(copy, store, progress)
                return
            with copy.read() as connection:  # fails if the journal cannot be moved in
                connection.exec_driver_sql("PRAGMA journal_mode = DELETE").close()
        for end in files.JOURNALS:  # of a database that was deleted
            Path(f"{store.file}{end}").unlink(missing_ok=True)
        replace_file(draft, store.file)


def _skip_watched_keys(copy: Database) -> None:
    """Backups of PostgreSQL by 0.1.0 lack the last key of pruned curves; drift remembers it."""
    states = tables.states
    with copy.write() as connection:
        watches = connection.scalars(sa.select(states.c.value).where(states.c.name.like("drift/%")))
        last_key = max((watch["last_key"] for watch in watches), default=0)
        continue_keys_after(connection, tables.curves, last_key)
