"""Where a table's samples start, and which rows above them are names, units and preamble."""

import re
from collections import Counter
from dataclasses import dataclass

from tqml.errors import InputError
from tqml.readers import limits
from tqml.readers.options import ReadOptions
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.names import key_columns, read_heading
from tqml.readers.tables.numbers import clean_cell, is_missing, is_number
from tqml.readers.text import listed, quoted
from tqml.units import parse_unit, plain

CLOCK = re.compile(r"(?:(\S.*?)[ T]+)?(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?) ?(?:Z|[-+]\d\d:?\d\d)?")
LONG_RUN = 20  # rows of numbers; a summary above the samples has fewer
_MOST_ROWS_UNDER_NAMES = 3


class NoTableError(InputError):
    """The sheet holds something else, which in a workbook is no fault."""


class LabelsError(NoTableError):
    """The sheet has a row for each curve, which among curve files is no fault."""


@dataclass(frozen=True, slots=True)
class Layout:
    """``names`` and ``units`` have a cell for each column; ``start`` indexes the first sample."""

    start: int
    numeric: list[int]
    names: list[str]
    units: list[str]
    preamble: list[list[str]]
    under_names: list[list[str]]

    def label(self, index: int) -> str:
        """Return how messages call a column."""
        name = self.names[index]
        return quoted(name) if name and self.names.count(name) == 1 else f"column {index + 1}"


def find_layout(head: list[Row], options: ReadOptions, source: str) -> Layout:
    """Take the first long run of rows of numbers that has names above it, else the longest."""
    rows = [cells for _, cells in head]
    if not rows:
        raise NoTableError("it is empty", source)
    runs, count = [], 0
    for end, cells in enumerate([*rows, []]):
        if _has_numbers(cells):
            count += 1
            if count == LONG_RUN and (layout := _named_layout(rows, end + 1 - count, options)):
                return layout
        elif count:
            runs.append((count, end - count))
            count = 0
    if not runs:
        raise NoTableError(_no_samples(rows), source)
    _, core = max(runs)
    return _named_layout(rows, core, options) or _unnamed_layout(rows, core)


def is_labels(head: list[Row]) -> bool:
    """Tell a table whose rows each name a file, or each give an id of their own some text."""
    for position, (_, cells) in enumerate(head[:20]):
        if keys := key_columns(cells):
            rows = [row for _, row in head[position + 1 :]]
            _, index = next(iter(keys.values()))
            is_distinct = len({row[index] for row in rows if index < len(row)}) > len(rows) / 2
            has_text = any(cell.strip().isalpha() for row in rows for cell in row)
            return is_distinct and ("file_name" in keys or has_text)
    return False


def _is_value(cell: str) -> bool:
    return is_number(cell) or CLOCK.fullmatch(cell.strip()) is not None


def _has_numbers(cells: list[str]) -> bool:
    values = filter(_is_value, cells)
    return next(values, None) is not None and next(values, None) is not None


def _no_samples(rows: list[list[str]]) -> str:
    widest = max(reversed(rows[:50]), key=len)
    if len(rows) == 1:
        return f"it has no samples, only one row: {listed(widest)}"
    where = f" in the first {len(rows):,}" if len(rows) == limits.MAX_HEAD_ROWS else ""
    return (
        f"no row{where} has two cells with numbers, for torque and angle or time; "
        f"one reads {listed(widest)}"
    )


def _numeric_columns(rows: list[list[str]], core: int) -> list[int]:
    sample = list(filter(_has_numbers, rows[core : core + LONG_RUN]))
    counts = Counter(i for cells in sample for i, cell in enumerate(cells) if _is_value(cell))
    return sorted(i for i, count in counts.items() if count >= len(sample) / 2) or sorted(counts)


def _cells_in(cells: list[str], columns: list[int]) -> list[str]:
    return [clean_cell(cells[i]) for i in columns if i < len(cells)]


def _is_text(cells: list[str], numeric: list[int]) -> bool:
    """Tell a row of a header from a sample, even one whose values are missing."""
    own = _cells_in(cells, numeric)
    return not any(map(_is_value, own)) and not any(c.isalpha() and is_missing(c) for c in own)


def _is_units(cells: list[str], numeric: list[int], least: int = 2) -> bool:
    own = [cell for cell in _cells_in(cells, numeric) if cell.strip("[]()-– ")]
    known = sum(bool(parse_unit(cell)) or cell[0] in "[(" for cell in own)
    # Other channels have units that we do not know, such as rpm, but those are no names either.
    named = any(read_heading(cell).rank == 0 and read_heading(cell).role for cell in own)
    return not named and known > 0 and known >= min(least, len(own))


def _named_layout(rows: list[list[str]], core: int, options: ReadOptions) -> Layout | None:
    """Look upward for a row that names two measurements; faulty samples may lie between."""
    numeric = _numeric_columns(rows, core)
    chosen = {plain(name).strip() for name in options.columns.values() if not name.isdigit()} - {""}
    passed = 0
    for position in range(core, -1, -1):
        own = _cells_in(rows[position], numeric)
        is_units = _is_units(rows[position], numeric)
        roles = [
            c for c in own if plain(c) in chosen or (not is_number(c) and read_heading(c).role)
        ]
        if len(roles) > 1 and not is_units:
            start = position + 1
            while start <= min(core, position + _MOST_ROWS_UNDER_NAMES) and start < len(rows):
                if not (_is_text(rows[start], numeric) or _is_units(rows[start], numeric)):
                    break
                start += 1
            # Text after that is a faulty sample, unless it is the header of another table.
            between = [cells for cells in rows[start:core] if _is_text(cells, numeric)]
            if any(len(set(_cells_in(cells, numeric))) == len(numeric) for cells in between):
                return None
            return _layout(rows, position, start, numeric)
        passed += not _has_numbers(rows[position])
        if passed > LONG_RUN:
            break
    return None


def _unnamed_layout(rows: list[list[str]], core: int) -> Layout:
    """Take the row above the samples and their units for names, if it has a cell for each."""
    numeric = _numeric_columns(rows, core)
    if not all(_is_value(c) or is_missing(c) for c in _cells_in(rows[core], numeric)):
        return _layout(rows, core, core + 1, numeric)  # curves side by side, named by numbers
    start = core
    while start and not _is_text(rows[start - 1], numeric):
        if not _is_value(rows[start - 1][0]) and not is_missing(rows[start - 1][0]):
            break
        start -= 1
    above = rows[start - 1] if start else []
    position = start - 1 - (_is_units(above, numeric) or set(_cells_in(above, numeric)) == {"-"})
    if position >= 0 and sum(map(bool, _cells_in(rows[position], numeric))) > 1:
        return _layout(rows, position, start, numeric)
    return _layout(rows, position, start, numeric, has_names=False)


def _layout(
    rows: list[list[str]], position: int, start: int, numeric: list[int], has_names: bool = True
) -> Layout:
    under = rows[position + 1 : start]
    below = [cells for cells in under if _is_units(cells, numeric, least=1)]
    above = [
        cells
        for cells in rows[:position][-1:]
        if len(cells) > numeric[-1] and _is_units(cells, numeric)
    ]
    units = next(iter(below + above), [])
    names = rows[position] if has_names else [""] * (numeric[-1] + 1)
    names = [" ".join(clean_cell(name).split()) for name in names]
    names[0] = names[0].lstrip("#% ")
    units = [clean_cell(unit).lstrip("# ") for unit in units] + [""] * len(names)
    preamble = rows[: position + (not has_names)]
    return Layout(start, numeric, names, units[: len(names)], preamble, under)
