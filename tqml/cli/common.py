"""Options and output that commands share. Results go to stdout, all else to stderr."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from tqml.progress import Progress

Home = Annotated[
    Path | None,
    typer.Option(help="The workspace folder. Default: TQML_HOME, else ./.tqml", show_default=False),
]
Paths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="Curve files, folders or archives.")
]
JointOption = Annotated[
    str | None,
    typer.Option("--joint", help="The joint. Default: the file's program name, else 'default'."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]

_LOG_EVERY_S = 10.0

# Without markup, brackets in users' text stay text.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def complain(error: object) -> None:
    err.print(f"error: {error}", style="red")


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Yield a callback that draws a bar on a terminal, and a line now and then in a log."""
    from rich import progress as rich

    steps: dict[str, rich.TaskID] = {}
    logged_s = -math.inf
    with rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        console=err,
        transient=True,
        redirect_stdout=out.is_terminal,
        disable=not err.is_terminal,
    ) as bars:

        def report(step: str, done: int, total: int | None) -> None:
            nonlocal logged_s
            if step not in steps:
                steps[step] = bars.add_task(step, total=total)
                logged_s = -math.inf
            if not err.is_terminal and time.monotonic() - logged_s > _LOG_EVERY_S:
                logged_s = time.monotonic()
                count = f"{done:,} of {total:,}" if total else f"{done:,}"
                err.print(f"{step}: {count}" if done > 1 else f"{step} ...")
            bars.update(steps[step], completed=done, total=total)

        yield report
