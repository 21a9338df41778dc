"""Delimited text, workbooks, markup and Parquet files, all as numbered rows of text cells."""

import io
import json
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any

from tqml.errors import InputError, TooLargeError
from tqml.readers import archives, limits
from tqml.readers.options import Note, Notify, ReadOptions
from tqml.readers.tables import calamine_process
from tqml.readers.tables.delimited import SEPARATORS, Row, delimited_rows, find_separator
from tqml.readers.tables.markup import is_markup, markup_tables
from tqml.readers.text import decode, listed, printable, quoted

_XLS = b"\xd0\xcf\x11\xe0"
_FOREIGN = {
    b"%PDF": "a PDF document, not a table",
    b"7z\xbc\xaf": "a 7z archive; pack it as zip or tar",
    b"Rar!": "a RAR archive; pack it as zip or tar",
    b"\x28\xb5\x2f\xfd": "packed with zstd; pack it with gzip",
}
_OWN_TORQUE = re.compile(r"torque[\s_-]*nm\.", re.IGNORECASE)
_TEXT_BYTES = bytes([*b"\t\n\f\r\x1a", *range(32, 256)])


@dataclass(frozen=True, slots=True)
class Sheet:
    """Rows that are not blank, to be read once. Without a separator, cells had types."""

    source: str
    rows: Iterator[Row]
    separator: str | None = None
    name: str = ""
    row_word: str = ""  # what messages call a row, if it is none in the file

    def place(self, number: int) -> str:
        return f"{self.row_word or ('line' if self.separator else 'row')} {number}"


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def read_sheets(
    data: bytes, source: str, options: ReadOptions, notify: Notify, separators: str = SEPARATORS
) -> list[Sheet]:
    """Return the sheets of a workbook, or the one that any other table is."""
    if is_parquet(data):
        return [Sheet(source, _parquet_rows(data, source))]
    if archives.is_zip(data):
        with _damage("workbook", source):
            if archives.zip_members(io.BytesIO(data), source) is not None:
                raise InputError("it is a zip archive where one table is needed", source)
            read = _workbook if archives.is_xlsx(io.BytesIO(data)) else _other_workbook
        return read(data, source, options.sheet, notify)
    if data.startswith(_XLS):
        return _other_workbook(data, source, options.sheet, notify)
    for mark, what in _FOREIGN.items():
        if data.startswith(mark):
            raise InputError(f"it is {what}", source)
    notes: list[Note] = []
    text = decode(data, source, options.encoding, notes.append).rstrip("\x00\x1a")
    start = text[:4000].encode(errors="replace")
    if len(start.translate(None, _TEXT_BYTES)) > len(start) / 50:
        raise InputError("it is a binary file, not JSON, a table or an archive", source)
    for note in notes:
        notify(note)
    if is_markup(text):
        tables = markup_tables(text, source)
        titles = [title for title, _ in tables]
        return [
            Sheet(place, iter(tables[i][1]), name=printable(titles[i]))
            for i, place in _chosen(titles, [], options.sheet, source, notify)
        ]
    separator = options.separator or find_separator(text, separators)
    return [Sheet(source, delimited_rows(text, separator, source), separator)]


def parquet_curves(data: bytes, source: str) -> Iterator[dict[str, Any]] | None:
    """Return the rows of a Parquet file that has a curve in tqml's names in each, else None."""
    with _damage("Parquet file", source):
        file = _parquet_file(data, source)
        columns = [file.schema.column(i) for i in range(len(file.schema))]
    if not any(c.max_repetition_level and _OWN_TORQUE.match(c.path) for c in columns):
        return None

    def rows() -> Iterator[dict[str, Any]]:
        with _damage("Parquet file", source):
            for batch in file.iter_batches(64, use_threads=False):
                for row in batch.to_pylist():
                    yield {k: v.isoformat() if isinstance(v, date) else v for k, v in row.items()}

    return rows()


@contextmanager
def _damage(kind: str, source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # neither library keeps to one kind of error on a damaged file
        cause = printable(str(error)[:200])
        raise InputError(f"the {kind} is damaged or cut off: {cause}", source) from None


def _parquet_file(data: bytes, source: str) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False)
    groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    limits.check_unpacked_size(sum(group.total_byte_size for group in groups), len(data), source)
    cells = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
    limits.check_cells(cells, source)
    return file


def _parquet_rows(data: bytes, source: str) -> Iterator[Row]:
    import pyarrow as pa

    def cells(column: Any) -> list[str]:
        if pa.types.is_duration(column.type):
            return [
                f"{value.total_seconds():f}" if value is not None else ""
                for value in column.to_pylist()
            ]
        if hasattr(column.type, "value_field"):  # a list of any kind
            return ["" if items is None else str(items) for items in column.to_pylist()]
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            return [""] * len(column)
        return [cell or "" for cell in column.cast(pa.string()).to_pylist()]

    with _damage("Parquet file", source):
        file, count = _parquet_file(data, source), 0
        if not all(name.isdigit() for name in file.schema_arrow.names):
            yield 0, file.schema_arrow.names
        for batch in file.iter_batches(8192, use_threads=False):
            rows = map(list, zip(*map(cells, batch.columns), strict=True))
            yield from (row for row in enumerate(rows, count + 1) if any(row[1]))
            count += len(batch)


def _workbook(data: bytes, source: str, wanted: str | None, notify: Notify) -> list[Sheet]:
    import openpyxl

    with _damage("workbook", source), warnings.catch_warnings(action="ignore"):
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    hidden = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
    return [
        Sheet(place, _sheet_rows(sheets[i], place), name=printable(titles[i]))
        for i, place in _chosen(titles, hidden, wanted, source, notify)
    ]


def _other_workbook(data: bytes, source: str, wanted: str | None, notify: Notify) -> list[Sheet]:
    most = (limits.MAX_TABLE_CELLS, limits.MAX_WORKBOOK_MEMORY_BYTES)
    # -P keeps our numbers.py from hiding Python's.
    command = [sys.executable, "-P", calamine_process.__file__, *map(str, most)]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=limits.MAX_WORKBOOK_S, check=False
        )
    except subprocess.TimeoutExpired:
        cause = f"the workbook takes longer to read than the limit of {limits.MAX_WORKBOOK_S} s"
        raise TooLargeError(cause, source) from None
    except OSError as error:
        raise InputError(f"the reader of workbooks cannot start: {error}", source) from None
    too_large = f"past the limit of {most[0]:,} cells or {most[1] // 10**9} GB of memory"
    if done.returncode == calamine_process.TOO_LARGE:
        raise TooLargeError(f"the workbook is {too_large}; split it", source)
    if done.returncode:  # Calamine gives one message for all of these
        cause = f"the workbook is damaged, cut off or has a password, or it is {too_large}"
        raise InputError(cause, source)
    about: list[dict[str, Any]] = []
    lines: list[list[bytes]] = []
    for line in done.stdout.splitlines():
        if line.startswith(b"{"):
            about.append(json.loads(line))
            lines.append([])
        else:
            lines[-1].append(line)
    titles = [sheet["title"] for sheet in about]
    hidden = [sheet["title"] for sheet in about if sheet["hidden"]]
    return [
        Sheet(place, _printed_rows(lines[i]), name=printable(titles[i]))
        for i, place in _chosen(titles, hidden, wanted, source, notify)
    ]


def _printed_rows(lines: list[bytes]) -> Iterator[Row]:
    for number, *values in map(json.loads, lines):
        if "".join(cells := list(map(_cell_text, values))).strip():
            yield number, cells


def _chosen(
    titles: list[str], hidden: list[str], wanted: str | None, source: str, notify: Notify
) -> list[tuple[int, str]]:
    """Return the sheets to read, and how messages call each."""
    if wanted is None:
        taken = [i for i, title in enumerate(titles) if title not in hidden]
        if hidden:
            notify(Note(source, f"hidden sheets left out: {listed(hidden)}; --sheet reads one"))
    else:
        taken = [i for i, t in enumerate(titles) if t.strip().lower() == wanted.strip().lower()]
    if not taken:
        what = "visible" if wanted is None else f"called {quoted(wanted)}"
        raise InputError(f"no sheet is {what}; the sheets are {listed(titles)}", source)
    return [(i, f"{source}, sheet {quoted(titles[i])}" if titles[1:] else source) for i in taken]


def _sheet_rows(sheet: Any, source: str) -> Iterator[Row]:
    with _damage("workbook", source):
        sheet.reset_dimensions()  # many programs state a wrong size, which would cut rows off
        count = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            count += len(values) + 1
            limits.check_cells(count, source)
            cells = [_cell_text(value) for value in values]
            if "".join(cells).strip():
                yield number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, float) and abs(value) >= 2**53:
        return f"{value:.5E}"  # its last digits are lost, which must show if it is an id
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
