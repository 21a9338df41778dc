"""``tqml demo``"""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from tqml.errors import UsageError


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    home: Annotated[
        Path | None,
        typer.Option(help="A new folder for the demo's workspace.", show_default="./tqml-demo"),
    ] = None,
) -> None:
    """Simulate a line, train, serve, post curves and write a report. Needs no data."""
    from tqml.cli.demo import run_demo

    if home is None:  # an earlier demo may hold the user's labels by now
        names = (f"tqml-demo-{number}" if number > 1 else "tqml-demo" for number in count(1))
        home = next(path for path in map(Path, names) if not path.exists())
    elif home.exists() and (home.is_file() or any(home.iterdir())):
        raise UsageError(f"{home} is not empty; the demo needs a folder of its own")
    run_demo(home)
