"""What a backup holds, found by reading it."""

import json
import sqlite3
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tqml
from tqml.errors import InputError, ModelError
from tqml.progress import Progress, silent
from tqml.registry import champions, local
from tqml.registry.champions import Address
from tqml.registry.names import joint_name
from tqml.registry.package import DATA_PATH, Package
from tqml.store.tables import VERSION_TABLE
from tqml.verdict import ModelId
from tqml.workflows.backups import files
from tqml.workflows.backups.files import DATABASE, MANIFEST, MLFLOW
from tqml.workflows.verdicts.judges import TRAINED_STATE
from tqml.workspace import Workspace

_FORMAT = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Contents:
    """``rows`` counts each table. ``gaps`` are models that the workspace itself had lost."""

    taken_at: datetime | None
    rows: dict[str, int]
    champions: dict[str, str]
    versions: int
    joint_files: int
    size_bytes: int
    notes: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


def seal(folder: Path, notes: list[str]) -> None:
    """Write the list of files with their checksums."""
    manifest = {
        "format": _FORMAT,
        "tqml": tqml.__version__,
        "taken_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "notes": notes,
        "sha256": {name: files.digest(path) for name, path in files.walk(folder)},
    }
    with files.drafted(folder / MANIFEST) as draft:
        draft.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def verify(folder: Path, progress: Progress = silent) -> Contents:
    """Check every file, the database and each champion, and write nothing into the backup."""
    if not (folder / DATABASE).is_file():
        raise InputError(f"not a backup: it has no {DATABASE}", str(folder))
    manifest, paths = _manifest(folder), dict(files.walk(folder))
    checksums = manifest.get("sha256", {})
    for done, (name, checksum) in enumerate(checksums.items(), 1):
        if name not in paths or files.digest(paths[name]) != checksum:
            fault = "has changed" if name in paths else "is missing"
            raise InputError(f"the backup is damaged: {name} {fault}", str(folder))
        progress("Checking files", done, len(checksums))
    progress("Checking the database", 0, None)
    rows, trained = _read_database(folder / DATABASE)
    notes, gaps = list(manifest.get("notes", [])), list[str]()
    if not manifest:
        notes.append("It has no checksums, like every backup of tqml 0.1.0.")
    found, versions, runs = _read_mlflow(folder / MLFLOW, gaps)
    # A kept copy is the champion only if MLflow is elsewhere or has lost it.
    copies = {address.joint: address for address in champions.all_kept(folder)}
    found = {joint: copy for joint, copy in copies.items() if copy.run_id not in runs} | found
    whole = {}
    for done, (joint, address) in enumerate(sorted(found.items()), 1):
        if _is_whole(folder, address):
            whole[joint] = address.version
        elif _is_kept(folder, address, copies.get(joint)):
            whole[joint] = address.version
            if (folder / MLFLOW).exists():
                notes.append(f"Version {address.version} of {joint} is held only as its kept copy.")
        else:
            gaps.append(
                f"The champion of {joint}, version {address.version}, is missing or damaged."
            )
        progress("Checking champions", done, len(found))
    gone = (joint for joint, run in trained.items() if joint not in found and run not in runs)
    gaps += [f"{joint} had a model, which is missing." for joint in gone]
    return Contents(
        taken_at=datetime.fromisoformat(manifest["taken_at"]) if manifest else None,
        rows=rows,
        champions=whole,
        versions=len(versions),
        joint_files=sum(name.startswith("joints/") for name in paths),
        size_bytes=sum({f.st_ino: f.st_size for f in map(Path.stat, paths.values())}.values()),
        notes=notes,
        gaps=gaps,
    )


def version_runs(database: sqlite3.Connection) -> set[str]:
    """Return the run of each model version in an MLflow store."""
    living = "SELECT run_id FROM model_versions WHERE current_stage <> 'Deleted_Internal'"
    return {run for (run,) in database.execute(living)}


def _manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.exists():
        return {}
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        is_newer = manifest["format"] > _FORMAT
        if not is_newer:
            datetime.fromisoformat(manifest["taken_at"])
            manifest["sha256"], manifest["notes"] = dict(manifest["sha256"]), [*manifest["notes"]]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"the backup's list of files is damaged: {error!r}", str(path)) from None
    if is_newer:
        raise InputError("the backup is from a newer tqml; upgrade", str(folder))
    return manifest


def _read_database(path: Path) -> tuple[dict[str, int], dict[str, str]]:
    """Return each table's count of rows, and the joints that the service knew as trained."""
    try:
        with files.open_still(path) as database:
            if (fault := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(fault.split()))
            database.execute(f"SELECT * FROM {VERSION_TABLE}")
            names = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT IN (?, ?)"
            rows = {}
            for (name,) in database.execute(names, (VERSION_TABLE, "sqlite_sequence")).fetchall():
                quoted = name.replace('"', '""')
                rows[name] = database.execute(f'SELECT count(*) FROM "{quoted}"').fetchone()[0]
            state = "SELECT value FROM states WHERE name = ?"
            trained = database.execute(state, (TRAINED_STATE,)).fetchone()
    except sqlite3.Error as error:
        raise InputError(f"the backup's database is damaged: {error}", str(path)) from None
    return rows, json.loads(trained[0]) if trained else {}


def _read_mlflow(path: Path, gaps: list[str]) -> tuple[dict[str, Address], set[str], set[str]]:
    """Return the champions, the versions' runs, and all runs."""
    try:
        if path.exists():
            with files.open_still(path) as database:
                rows = local.read_champions(database)
                found = [Address(joint_name(n), str(v), run, source) for n, v, run, source in rows]
                runs = {run for (run,) in database.execute("SELECT run_uuid FROM runs")}
                return {address.joint: address for address in found}, version_runs(database), runs
    except sqlite3.Error as error:
        if "no such" not in str(error):  # else an MLflow that lays its tables out differently
            gaps.append(f"MLflow's file is damaged: {error}.")
    return {}, set(), set()


def _is_whole(folder: Path, address: Address) -> bool:
    model = local.model_folder(folder, address.source)
    with suppress(ModelError):
        if model and model.is_relative_to(folder):
            return bool(Package.load(model / DATA_PATH, ModelId(address.joint, address.version)))
    return False


def _is_kept(folder: Path, address: Address, copy: Address | None) -> bool:
    with suppress(ModelError):
        if copy and copy[:3] == address[:3]:
            with champions.unpacked(Workspace(folder, "", ""), copy) as package:
                return bool(Package.load(package, ModelId(copy.joint, copy.version)))
    return False
