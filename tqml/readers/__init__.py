"""Curves and labels from files as plants save them. Bad data is yielded, so a batch goes on."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from tqml.curve import Curve
from tqml.errors import InputError
from tqml.readers.formats import Parser
from tqml.readers.inputs import Input, StrPath, close_streams, file_name, find_inputs
from tqml.readers.json_curves import curve_from_json, line_records
from tqml.readers.json_values import load_json
from tqml.readers.labels import Labels, parse_labels, read_labels
from tqml.readers.options import NO_OPTIONS, Note, Notify, ReadOptions, unheard
from tqml.readers.record import NoCurveError, Record
from tqml.readers.text import printable

__all__ = [
    "Input",
    "Labels",
    "NoCurveError",
    "Note",
    "Notify",
    "ReadOptions",
    "Record",
    "close_streams",
    "curve_from_json",
    "find_inputs",
    "load_json",
    "parse_bytes",
    "parse_labels",
    "read_curves",
    "read_input",
    "read_labels",
    "scan",
    "scan_records",
    "unheard",
]

T = TypeVar("T")


def read_curves(path: StrPath, **options: Any) -> list[Curve]:
    """Return the curves in a file, a folder or an archive.

    The options are ``columns`` and ``units`` (such as ``{"torque": "Ncm"}``), ``encoding``,
    ``separator``, ``decimal``, ``sheet``, ``row_step``, ``tags``, ``joint`` and ``joint_pattern``.
    The first input that cannot be used raises ``InputError``; an assumption is a Python warning.
    """
    curves, assumptions = [], {}

    def keep(note: Note) -> None:
        if note.warning:
            assumptions[note.text] = note

    for found in scan([path], ReadOptions(**options), keep):
        if isinstance(found, InputError):
            raise found
        curves.append(found)
    for note in assumptions.values():
        warnings.warn(str(note), stacklevel=2)
    return curves


def scan(
    paths: Iterable[StrPath],
    options: ReadOptions = NO_OPTIONS,
    notify: Notify = unheard,
    exclude: Iterable[StrPath] = (),
) -> Iterator[Curve | InputError]:
    """Yield each curve under the paths, or the reason why it cannot be used."""
    return _each(Record.curve, _scan(paths, options, notify, exclude), options)


def scan_records(
    paths: Iterable[StrPath], options: ReadOptions = NO_OPTIONS, notify: Notify = unheard
) -> Iterator[Record | InputError]:
    """Like `scan`, for a test bench's runs, which may have more channels and need no torque."""
    return _each(Record.checked, _scan(paths, options, notify, ()), options)


def read_input(
    input: Input, options: ReadOptions = NO_OPTIONS, notify: Notify = unheard
) -> Iterator[Curve | InputError]:
    """Yield the curves of one of `find_inputs`, in any process, at the speed that audits need.

    For that, a Rexroth result may come without its steps and limits.
    """
    return _each(Record.curve, _records(input, options, notify, quickly=True), options)


def parse_bytes(
    data: bytes, name: str = "", options: ReadOptions = NO_OPTIONS, notify: Notify = unheard
) -> Iterator[Curve | InputError]:
    """Yield the curves of an upload. Without a name, a Rexroth result's id is its cycle."""
    records = Parser(options, notify, is_upload=True).parse(data, file_name(name), printable(name))
    return _each(Record.curve, records, options)


def _scan(
    paths: Iterable[StrPath], options: ReadOptions, notify: Notify, exclude: Iterable[StrPath]
) -> Iterator[Record | InputError]:
    try:
        for found in find_inputs(paths, notify, exclude):
            yield from _records(found, options, notify)
    finally:
        close_streams()


def _records(
    input: Input, options: ReadOptions, notify: Notify, quickly: bool = False
) -> Iterable[Record | InputError]:
    try:
        data = input.read_bytes()
    except InputError as error:
        return [error]
    if input.first_line is None:
        return Parser(options, notify, input.is_among_files, quickly).parse(
            data, input.name, input.source
        )
    return line_records(data, input.first_line, input.name, input.source, options, notify, quickly)


def _each(
    finish: Callable[[Record], T], records: Iterable[Record | InputError], options: ReadOptions
) -> Iterator[T | InputError]:
    for record in records:
        try:
            yield record if isinstance(record, InputError) else finish(record.with_options(options))
        except InputError as error:
            yield error
