"""Labels files: a table with a row for each curve, joined on ``file_name`` or ``id``."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

from tqml.curve import Curve, check_name
from tqml.errors import InputError, UsageError
from tqml.readers import limits
from tqml.readers.formats import unpacked
from tqml.readers.inputs import Input, StrPath
from tqml.readers.label_keys import match_rows, whole_number
from tqml.readers.options import NO_OPTIONS, Notify, ReadOptions, unheard
from tqml.readers.tables.delimited import SEPARATORS, Row
from tqml.readers.tables.names import key_columns
from tqml.readers.tables.numbers import (
    ROUNDED_ADVICE,
    clean_cell,
    decimal_marks,
    is_missing,
    is_rounded,
    parse_number,
)
from tqml.readers.tables.sheets import Sheet, read_sheets
from tqml.readers.text import listed, printable, quoted
from tqml.units import plain

T = TypeVar("T")
_SHOWN = 5
_RESULTS = {"ok": "ok", "nok": "nok"}  # however they are typed


@dataclass(frozen=True, slots=True, kw_only=True)
class Labels:
    """A labels file with an entry for each row or, after `join`, for each curve.

    ``keys`` names the entries, and ``unmatched`` the rows that belong to no curve.
    """

    columns: list[str]
    keys: list[str]
    unmatched: Sequence[str] = ()
    _sheet: Sheet
    _decimal: str | None
    _key_columns: dict[str, int]
    _entries: list[list[Row]]  # a curve may have no row, or several

    def has(self, column: str) -> bool:
        return _letters(column) in map(_letters, self.columns)

    def names(self, column: str) -> list[str | None]:
        """Return a column of ids, such as workpieces; spellings of one id become one."""
        index = self._index(column)
        for number, cells in self._rows():
            if is_rounded(cells[index]):
                raise self._error(number, f"{quoted(cells[index])} {ROUNDED_ADVICE}")
        return self._unified(index, [whole_number(cells[index]) for _, cells in self._rows()])

    def classes(self, column: str) -> list[str | None]:
        """Return a column of classes. One that is written in several cases becomes lower case."""
        index = self._index(column)
        texts = [cells[index] for _, cells in self._rows()]
        return self._unified(index, [_RESULTS.get(plain(t).replace(".", ""), t) for t in texts])

    def numbers(self, column: str) -> list[float | None]:
        index, sheet = self._index(column), self._sheet
        every = {index: [cells[index] for _, cells in self._rows()]}
        mark = decimal_marks(every, self._decimal, sheet.separator, sheet.source)[index]
        values: list[float | None] = []
        for number, cells in self._rows():
            values.append(None if is_missing(cells[index]) else parse_number(cells[index], mark))
            if not math.isfinite(values[-1] or 0):
                raise self._error(
                    number, f"{quoted(column)} is {quoted(cells[index])}, not a number"
                )
        return self._per_entry(index, values)

    def join(self, curves: Sequence[Curve]) -> "Labels":
        """Return the labels of these curves, in their order."""
        rows = self._rows()
        file_names, ids = (
            [cells[self._key_columns[key]] if key in self._key_columns else "" for _, cells in rows]
            for key in ("file_name", "id")
        )
        matches = match_rows(file_names, ids, curves, self._sheet.source)
        keys = [curve.id or curve.source for curve in curves]
        if curves and not any(matches):
            advice = next(
                (f". {quoted(k)} {ROUNDED_ADVICE}" for k in self.keys if is_rounded(k)), ""
            )
            raise InputError(
                f"no row matches a curve: it names {listed(self.keys, 3)}, "
                f"and the curves are {listed(keys, 3)}{advice}",
                self._sheet.source,
            )
        used = {position for match in matches for position in match}
        return replace(
            self,
            keys=keys,
            unmatched=[key for position, key in enumerate(self.keys) if position not in used],
            _entries=[[rows[position] for position in match] for match in matches],
        )

    def notes(self, column: str | None = None) -> list[str]:
        """Count and show labels without a curve, and curves without a row or a value in column."""
        index = None if column is None else self._index(column)
        unlabelled = [
            key
            for key, rows in zip(self.keys, self._entries, strict=True)
            if not any(index is None or not is_missing(cells[index]) for _, cells in rows)
        ]
        notes = []
        if count := len(self.unmatched):
            what = "1 label matches" if count == 1 else f"{count:,} labels match"
            notes.append(f"{what} no curve: {listed(self.unmatched, _SHOWN)}")
        if rounded := next(filter(is_rounded, self.unmatched), None):
            notes.append(f"{quoted(rounded)} {ROUNDED_ADVICE}")
        if count := len(unlabelled):
            what = "1 curve has" if count == 1 else f"{count:,} curves have"
            notes.append(f"{what} no label: {listed(unlabelled, _SHOWN)}")
        return notes

    def _rows(self) -> list[Row]:
        return [row for rows in self._entries for row in rows]

    def _index(self, column: str) -> int:
        found = [i for i, name in enumerate(self.columns) if name == column] or [
            i for i, name in enumerate(self.columns) if _letters(name) == _letters(column)
        ]
        source = self._sheet.source
        if not found:
            names = listed(filter(None, self.columns), 20)
            raise UsageError(f"{source} has no column {quoted(column)}; its columns are {names}")
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are called {quoted(column)}; rename one", source
            )
        return found[0]

    def _unified(self, index: int, texts: list[str]) -> list[str | None]:
        texts = [" ".join(text.split()) for text in texts]
        spellings = defaultdict(set)
        for (number, _), text in zip(self._rows(), texts, strict=True):
            spellings[text.lower()].add(text)
            if text:
                check_name(text, quoted(self.columns[index]), self._error(number, "").source)
        one = {text: text if len(spellings[text.lower()]) == 1 else text.lower() for text in texts}
        return self._per_entry(index, [None if is_missing(text) else one[text] for text in texts])

    def _per_entry(self, index: int, values: list[T | None]) -> list[T | None]:
        """Reduce a value for each row to one for each entry, whose rows must agree."""
        remaining, reduced = iter(values), []
        for key, rows in zip(self.keys, self._entries, strict=True):
            given = {value: row for row, value in zip(rows, remaining, strict=False)}
            given.pop(None, None)
            if len(given) > 1:
                first, second = (
                    f"{quoted(cells[index])} in {self._sheet.place(number)}"
                    for number, cells in islice(given.values(), 2)
                )
                raise InputError(f"{quoted(key)} has {first} and {second}", self._sheet.source)
            reduced.append(next(iter(given), None))
        return reduced

    def _error(self, number: int, cause: str) -> InputError:
        return InputError(cause, f"{self._sheet.source}, {self._sheet.place(number)}")


def read_labels(
    path: StrPath, notify: Notify = unheard, options: ReadOptions = NO_OPTIONS
) -> Labels:
    """Read a labels file in any table format. Of the options, encoding and decimal mark count."""
    source = printable(str(path))
    return parse_labels(Input(str(path), source).read_bytes(), source, notify, options)


def parse_labels(
    data: bytes, name: str, notify: Notify = unheard, options: ReadOptions = NO_OPTIONS
) -> Labels:
    """Like `read_labels`, for an upload."""
    limits.check_file_size(len(data), name)
    own = ReadOptions(encoding=options.encoding)
    sheets = read_sheets(unpacked(data, name), name, own, notify, SEPARATORS.strip(" "))
    tables = [(sheet, list(sheet.rows)) for sheet in sheets]
    found = [labels for table in tables if (labels := _labels(*table, options.decimal))]
    if len(found) > 1:
        names = listed(labels._sheet.name for labels in found)
        raise InputError(f"the sheets {names} all hold labels; keep them in one sheet", name)
    if not found:
        rows = tables[0][1]
        what = f"its first row has {listed(rows[0][1])}" if rows else "it is empty"
        raise InputError(f"a labels file needs a column 'file_name' or 'id'; {what}", name)
    if not found[0].keys:
        raise InputError("the labels file has a header and no rows", name)
    return found[0]


def _labels(sheet: Sheet, rows: list[Row], decimal: str | None) -> Labels | None:
    """Return the table under the header that has a key column, or None if there is none."""
    headers = [
        (min(keys.values())[0], -sum(map(bool, cells)), position, keys)
        for position, (_, cells) in enumerate(rows[:100])
        if (keys := key_columns(cells))
    ]
    if not headers:
        return None
    *_, start, keys = min(headers)
    columns = [clean_cell(cell) for cell in rows[start][1]]
    indexes = {key: index for key, (_, index) in keys.items()}
    names, entries = [], []
    for number, written in rows[start + 1 :]:
        cells = [clean_cell(cell) for cell in written]
        if any(cells[len(columns) :]):
            cause = f"{sheet.place(number)} has more cells than the header has names"
            raise InputError(f"{cause}; put text with a separator in quotes", sheet.source)
        cells += [""] * (len(columns) - len(cells))
        if written != rows[start][1]:  # a header may come again where files were joined
            named = (cells[indexes[key]] for key in ("id", "file_name") if key in indexes)
            names.append(next(filter(None, named), sheet.place(number)))
            entries.append([(number, cells)])
    return Labels(
        columns=columns,
        keys=names,
        _sheet=sheet,
        _decimal=decimal,
        _key_columns=indexes,
        _entries=entries,
    )


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", plain(name))
