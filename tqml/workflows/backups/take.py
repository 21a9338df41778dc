"""Take a backup while the service may be running."""

from contextlib import closing, suppress
from pathlib import Path

from tqml.errors import InputError, RefusedError
from tqml.files import replace_file
from tqml.progress import Progress, silent
from tqml.registry import local
from tqml.registry.champions import KEPT
from tqml.store.engine import Database
from tqml.store.upkeep import copy_tables
from tqml.workflows.backups import files
from tqml.workflows.backups.contents import Contents, seal, verify
from tqml.workflows.backups.files import DATABASE, MLFLOW
from tqml.workflows.verdicts.judges import Judges
from tqml.workspace import Workspace

_DATABASE_URL = "TQML_DATABASE_URL"


def back_up(workspace: Workspace, folder: Path, progress: Progress = silent) -> Contents:
    """Copy the database and the workspace into a new or empty folder, and verify the copy."""
    folder = folder.resolve()
    if folder.is_relative_to(workspace.home):
        raise RefusedError(f"{folder} is inside the workspace; choose a folder elsewhere")
    if folder.exists() and not (folder.is_dir() and all(map(_is_junk, folder.iterdir()))):
        raise RefusedError(f"{folder} exists and is not an empty folder")
    for variable, place in workspace.service_stores().items():
        if variable not in workspace.stores_elsewhere():
            raise RefusedError(
                f"the service of this workspace keeps data at {place}; set {variable} as it is "
                "set for the service"
            )
    is_new = not folder.exists()
    try:
        # Inside the folder, which may be a mount point: that can be neither replaced nor left.
        with files.scratch_in(folder) as draft, closing(Database(workspace.database_url)) as store:
            _copy_database(workspace, store, draft / DATABASE, progress)
            seal(draft, _copy_files(workspace, store, draft, progress))
            contents = verify(draft, progress)
            _check_worth(workspace, store, contents)
            # Until the database is there, the folder is no backup.
            for path in sorted(draft.iterdir(), key=lambda path: path.name == DATABASE):
                replace_file(path, folder / path.name)
    except BaseException:
        with suppress(OSError):
            if is_new:
                folder.rmdir()
        raise
    return contents


def _is_junk(path: Path) -> bool:
    return files.is_junk(path.name)


def _copy_database(workspace: Workspace, store: Database, copy: Path, progress: Progress) -> None:
    progress("Copying the database", 0, None)
    if store.file and store.file.is_file():  # as it is: a backup must not migrate its original
        files.copy_sqlite(store.file, copy)
        return
    if store.file and (_DATABASE_URL in workspace.stores_elsewhere() or store.file.is_symlink()):
        raise InputError("there is no database here", str(store.file))
    if store.file and not workspace.home.exists():
        raise InputError("there is no workspace here", str(workspace.home))
    with closing(Database(copy)) as target:
        target.check()
        if not store.file:
            copy_tables(store, target, progress)
        with target.read() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = DELETE").close()


def _copy_files(
    workspace: Workspace, store: Database, draft: Path, progress: Progress
) -> list[str]:
    """Copy MLflow's store and the workspace, and return notes on what is left out."""
    notes, mlflow = [], local.store_file(workspace)
    if store.file and not store.file.exists():
        notes.append(f"The workspace has no database. If the service has one, set {_DATABASE_URL}.")
    if mlflow is None:
        Judges(workspace).refresh()  # brings the kept copies up to date
        place = workspace.stores_elsewhere()["MLFLOW_TRACKING_URI"]
        notes.append(f"MLflow at {place} needs its own backup. The champions are held as copies.")
    elif mlflow.is_file():  # first, so that every run that it names has its artifacts in the copy
        _copy_file(files.Copier(), mlflow, draft / MLFLOW)
    done = {path.resolve() for path in (store.file, mlflow) if path}
    copier = files.Copier()
    for count, (name, path) in enumerate(
        files.walk(workspace.home) if workspace.home.exists() else (), 1
    ):
        if (real := path.resolve()).is_relative_to(draft.parent):
            raise RefusedError(f"{path} links into {draft.parent}; choose a folder elsewhere")
        if real in done:
            continue
        try:  # a store from before the move to a server must not pass for the one in use
            _copy_file(
                copier, path, draft / (f"unused-{name}" if name in (DATABASE, MLFLOW) else name)
            )
        except FileNotFoundError:
            if path.exists() or not name.startswith((f"{KEPT}/", "joints/")):
                raise  # else it was retired or removed just now
        progress("Copying files", count, None)
    return notes


def _copy_file(copier: files.Copier, path: Path, copy: Path) -> None:
    is_database = ".db" in (path.suffix, copy.suffix) and files.is_sqlite(path)
    (files.copy_sqlite if is_database else copier.copy)(path, copy)


def _check_worth(workspace: Workspace, store: Database, contents: Contents) -> None:
    """Refuse an empty database that is most likely not the one that was meant."""
    if any(count for table, count in contents.rows.items() if table != "states"):
        return
    used, own = (
        s.get(_DATABASE_URL) for s in (workspace.service_stores(), workspace.stores_elsewhere())
    )
    if used and used != own:
        raise RefusedError(f"the database {store.name} is empty, and the service uses {used}")
    if not (used or contents.versions or contents.champions or contents.joint_files):
        raise RefusedError(
            f"there is nothing to back up: the database {store.name} is empty, and "
            f"{workspace.home} has no model or joint. Check --home and {_DATABASE_URL}"
        )
