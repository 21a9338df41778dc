"""Tables, JSON and options for the commands that work on models and stored curves."""

import getpass
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated

import typer
from rich.cells import cell_len

from tqml.cli.common import out


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError, OSError):
        raise typer.BadParameter(
            f"{text!r} is no time like 2026-03-02 or 2026-03-02T06:00"
        ) from None


def login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "local"


Since = Annotated[
    datetime | None,
    typer.Option(parser=_moment, metavar="TIME", help="Only curves received from this time on."),
]
Until = Annotated[
    datetime | None,
    typer.Option(parser=_moment, metavar="TIME", help="Only curves received before this time."),
]
RecordedSince = Annotated[
    datetime | None,
    typer.Option(parser=_moment, metavar="TIME", help="Only curves tightened from this time on."),
]
RecordedUntil = Annotated[
    datetime | None,
    typer.Option(parser=_moment, metavar="TIME", help="Only curves tightened before this time."),
]
Who = Annotated[
    str,
    typer.Option(
        default_factory=login, show_default=False, help="The name recorded. Default: your login."
    ),
]


def print_json(value: object) -> None:
    import orjson

    typer.echo(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY))


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. No cell is cut or folded, so ids and addresses can be copied."""
    lines = [heads, *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True))
        out.print("  ".join(cells).rstrip(), style="bold" if line is heads else None)


def local_time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"
