"""``tqml store``"""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from tqml.cli.common import Home, out, show_progress
from tqml.workspace import Workspace

store = typer.Typer(no_args_is_help=True, help="Look after the curves that the service has stored.")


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
    """Delete old curves. Labelled ones stay."""
    from tqml.store import upkeep
    from tqml.store.database import Store

    with closing(Store(Workspace.at(home))) as database, show_progress() as progress:
        count = upkeep.prune(database, datetime.now(UTC) - timedelta(days=keep_days), progress)
    out.print(f"Deleted {count:,} curve{'' if count == 1 else 's'}.")


@store.command()
def backup(
    folder: Annotated[Path, typer.Argument(help="A new folder.")], home: Home = None
) -> None:
    """Copy the database, the models and the joints. The service may go on running."""
    from tqml.store import upkeep

    with show_progress() as progress:
        upkeep.back_up(Workspace.at(home), folder, progress)
    out.print(f"Backed up to {folder}")


@store.command()
def restore(folder: Annotated[Path, typer.Argument(help="A backup.")], home: Home = None) -> None:
    """Fill an empty workspace and database from a backup."""
    from tqml.store import upkeep

    workspace = Workspace.at(home)
    with show_progress() as progress:
        upkeep.restore(folder, workspace, progress)
    out.print(f"Restored to {workspace.home}")
