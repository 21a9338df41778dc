"""``tqml store``"""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tqml.cli.common import AsJson, Home, complain, out, show_progress
from tqml.cli.showing import local_time, print_json
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.workflows.backups.contents import Contents

store = typer.Typer(no_args_is_help=True, help="Look after the curves that the service has stored.")

_NAMED_CHAMPIONS = 10

Backup = Annotated[Path, typer.Argument(help="A backup.")]


def register(app: typer.Typer) -> None:
    app.add_typer(store, name="store")


@store.command()
def status(home: Home = None) -> None:
    """Show where the database is, and each joint's verdicts."""
    from rich.table import Table
    from rich.text import Text

    from tqml.store.database import Store
    from tqml.store.records import Query

    table = Table("joint", "ok", "suspect", "nok", "last curve", box=None, pad_edge=False)
    with closing(Store(Workspace.at(home))) as database:
        for joint in database.joints():
            counts = (f"{n:,}" for n in database.count(Query(joint=joint.name)).values())
            last = f"{joint.last_received_at.astimezone():%Y-%m-%d %H:%M:%S}"
            table.add_row(Text(joint.name), *counts, last)
    out.print(f"Database: {database.name}")
    out.print(table if table.rows else "No curve is stored yet.")


@store.command()
def prune(
    keep_days: Annotated[float, typer.Option(min=0, max=36_500, help="Keep what is this recent.")],
    home: Home = None,
) -> None:
    """Delete old curves. Those that were labelled or acted on stay."""
    from tqml.store import upkeep
    from tqml.store.database import Store

    with closing(Store(Workspace.at(home))) as database, show_progress() as progress:
        count = upkeep.prune(database, datetime.now(UTC) - timedelta(days=keep_days), progress)
    out.print(f"Deleted {count:,} curve{'' if count == 1 else 's'}.")


@store.command()
def backup(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")], home: Home = None
) -> None:
    """Copy the database, the models and the joints, and verify them. The service may run."""
    from tqml.workflows.backups.take import back_up

    with show_progress() as progress:
        contents = back_up(Workspace.at(home), folder, progress)
    _show(f"Backed up to {folder}", contents)


@store.command()
def verify(folder: Backup, as_json: AsJson = False) -> None:
    """Check a backup, and show what it holds."""
    from tqml.workflows.backups.contents import verify

    with show_progress() as progress:
        contents = verify(folder.resolve(), progress)
    if as_json:
        print_json(contents)
        raise typer.Exit(1 if contents.gaps else 0)
    _show(f"Checked {folder}", contents)


@store.command()
def restore(
    folder: Backup,
    models: Annotated[
        bool,
        typer.Option(
            "--models", help="Leave the database; put the backup's models in place of the present."
        ),
    ] = False,
    home: Home = None,
) -> None:
    """Fill an empty workspace and database from a backup."""
    from dataclasses import replace

    from tqml.workflows.backups.restore import restore

    workspace = Workspace.at(home)
    with show_progress() as progress:
        contents = restore(folder, workspace, progress, only_models=models)
    if models:
        _show(f"Restored the models to {workspace.home}", replace(contents, rows={}))
    else:
        _show(f"Restored to {workspace.home}", contents)


def _show(heading: str, contents: "Contents") -> None:
    """Say what a backup holds. One that lacks a model ends the command with status 1."""
    out.print(heading)
    named = [f"{joint} {version}" for joint, version in contents.champions.items()]
    more = f" and {len(named) - _NAMED_CHAMPIONS:,} more" if named[_NAMED_CHAMPIONS:] else ""
    rows = {name: n for name, n in contents.rows.items() if n or name in ("curves", "labels")}
    # Bookkeeping, and indexes of the curves, would tell a reader nothing.
    rows = {name: n for name, n in rows.items() if not name.startswith(("states", "curve_"))}
    lines = {
        "Taken": contents.taken_at and local_time(contents.taken_at),
        "Database": ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in rows.items()),
        "Champions": ", ".join(named[:_NAMED_CHAMPIONS]) + more or "none",
        "Versions": f"{contents.versions:,}",
        "Joint files": f"{contents.joint_files:,}",
        "Size": f"{contents.size_bytes / 1e6:,.1f} MB",
    }
    for title, text in lines.items():
        if text:
            out.print(f"  {title:<13}{text}")
    for note in contents.notes:
        out.print(note)
    for gap in contents.gaps:
        complain(gap)
    if contents.gaps:
        raise typer.Exit(1)
