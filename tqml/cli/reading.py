"""The flags and messages of every command that reads curve files."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli.common import complain, err
from tqml.errors import InputError, UsageError
from tqml.progress import Progress, silent

if TYPE_CHECKING:
    from tqml.curve import Curve
    from tqml.readers import Note, ReadOptions

_MOST_NOTES = 20
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def _flag(name: str, kind: Any, metavar: str, help: str) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=help,
        show_default=False,
        rich_help_panel="Reading files",
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


_FLAGS = (
    _flag(
        "column",
        list[str] | None,
        "ROLE=NAME",
        "Which column is torque, angle, time, force, id or tag:KEY, by name or number: torque=M1. "
        "Repeatable.",
    ),
    _flag("unit", list[str] | None, "ROLE=UNIT", "A unit the file lacks: torque=Ncm. Repeatable."),
    _flag("encoding", str | None, "NAME", "Such as cp1250. Default: detected."),
    _flag("separator", str | None, "CHAR", "Such as ';', tab or space. Default: detected."),
    _flag("decimal", str | None, "MARK", "'.' or ','. Default: detected."),
    _flag("sheet", str | None, "NAME", "One sheet of a workbook. Default: all."),
    _flag(
        "row_step",
        str | None,
        "STEP",
        "Each row is a curve of torque, with samples this far apart: 1ms or 0.5deg.",
    ),
    _flag("tag", list[str] | None, "KEY=VALUE", "A tag for every curve: lot=4711. Repeatable."),
    _flag(
        "joint_pattern",
        str | None,
        "PATTERN",
        "Name joints from the program and tags: '{station}-{program}'.",
    ),
)


def reads_curves(command: Callable[..., Any]) -> Callable[..., Any]:
    """Replace a command's ``options`` parameter by the flags that say how to read tables.

    If the command has a ``joint`` parameter, its value is also ``options.joint``.
    """

    @functools.wraps(command)
    def with_options(**given: Any) -> Any:
        from tqml.readers import ReadOptions

        flags = {flag.name: given.pop(flag.name) for flag in _FLAGS}
        options = ReadOptions(
            columns=_by_role("--column", flags["column"]),
            units=_by_role("--unit", flags["unit"]),
            encoding=flags["encoding"],
            separator=_SEPARATORS.get(flags["separator"], flags["separator"]),
            decimal=flags["decimal"],
            sheet=flags["sheet"],
            joint=given.get("joint"),
            joint_pattern=flags["joint_pattern"],
            row_step=flags["row_step"],
            tags=_tags(flags["tag"]),
        )
        return command(**given, options=options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = [*own, *_FLAGS]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    del with_options.__wrapped__
    return with_options


def _by_role(flag: str, pairs: list[str] | None) -> dict[str, str]:
    by_role: dict[str, str] = {}
    for pair in pairs or ():
        role, equals, value = pair.partition("=")
        kind, colon, key = role.strip().partition(":")  # a tag's key keeps its spelling
        role = kind.lower().replace("-", "_") + colon + key
        if not equals:
            raise UsageError(f"{flag} takes a role and a value, as in {flag} torque={pair}")
        if by_role.setdefault(role, value) != value:
            raise UsageError(f"{flag} gives {role} twice")
    return by_role


def _tags(pairs: list[str] | None) -> dict[str, str]:
    tags: dict[str, str] = {}
    for pair in pairs or ():
        # Filters write KEY:VALUE, so that is taken too.
        key, value = [*re.split("[=:]", pair, maxsplit=1), ""][:2]
        if not value.strip():
            raise UsageError(f"--tag takes a key and a value, as in --tag lot=4711, not {pair!r}")
        if tags.setdefault(key.strip(), value) != value:
            raise UsageError(f"--tag gives {key} twice")
    return tags


def print_note(note: "Note") -> None:
    if note.warning:
        err.print(f"warning: {note}", style="yellow")
    else:
        err.print(f"note: {note}", style="dim")


class NotePrinter:
    """Prints how files were read, to stderr. A thousand files read alike take one line."""

    def __init__(self) -> None:
        self._told: dict[bool, set[str]] = {False: set(), True: set()}

    def __call__(self, note: "Note") -> None:
        told = self._told[note.warning]
        if note.text in told or len(told) > _MOST_NOTES:
            return
        told.add(note.text)
        if len(told) > _MOST_NOTES:
            note = replace(note, source="", text="there are more; `tqml inspect` shows them all")
        print_note(note)


def read_all(
    paths: Iterable[Path],
    options: "ReadOptions",
    progress: Progress = silent,
    exclude: Iterable[Path] = (),
) -> tuple[list["Curve"], int]:
    """Return the curves that can be used and the count of inputs that cannot, telling why."""
    from tqml.readers import scan

    curves, failed = [], 0
    for found in scan(paths, options, NotePrinter(), exclude):
        if isinstance(found, InputError):
            complain(found)
            failed += 1
        else:
            curves.append(found)
            progress("Reading curves", len(curves), None)
    return curves, failed
