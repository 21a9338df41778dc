"""Recognise tables that have a whole curve in each row, and where in a row its samples lie."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, zip_longest

import numpy as np

from tqml.curve import MIN_SAMPLES, Floats
from tqml.errors import InputError
from tqml.readers.options import MEASUREMENTS, ReadOptions
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.layout import LONG_RUN
from tqml.readers.tables.names import columns_called, named_quantity, read_heading
from tqml.readers.tables.numbers import EITHER, clean_cell, is_missing, is_number, parse_numbers
from tqml.readers.tables.results import step_to_variance
from tqml.readers.text import listed, quoted

_FIRST = re.compile(r"first (.*)point", re.IGNORECASE)  # Kolver: "First torque chart point"
_BETWEEN = re.compile(r"[\s;|]+|,\s+")
_WRAPPING = re.compile(r"""np\.\w+\(|array\(|[)"']""")
_SAMPLED_ROWS = 50
_SMOOTH = 0.5  # of `step_to_variance`; a rise within the last three samples stays below it
_MOST_LEADING_NUMBERS = 3  # such as a row number, an id and a class


@dataclass(frozen=True, slots=True)
class RowLayout:
    """``spans`` has for each role its columns, or the one whose cells are lists.

    ``start`` indexes the first curve. ``names`` is empty if the table has no header.
    """

    start: int
    names: list[str]
    spans: dict[str, slice | int]


def list_items(cell: str) -> list[str]:
    """Return the items of ``[1.5, 2]``, ``{1.5,2}``, ``1.5 2`` or ``1,5|2``."""
    text = _WRAPPING.sub("", cell).strip().strip("[]{}(").strip()
    items = _BETWEEN.split(text)
    return (items if len(items) > 1 else text.split(",")) if text else []


def transposed(head: list[Row]) -> Iterator[Row] | None:
    """Turn a table whose rows start with names such as ``Angle`` and ``Torque``."""
    rows = [cells for _, cells in head]
    wide = [cells for cells in rows[:LONG_RUN] if len(cells) > LONG_RUN]
    if not any(
        read_heading(clean_cell(cells[0])).role in ("angle", "time")
        and all(map(is_number, cells[2:LONG_RUN]))
        for cells in wide
    ):
        return None
    above = rows[: rows.index(wide[0])]
    columns = zip_longest(*(cells for cells in rows[len(above) :]), fillvalue="")
    turned = (row for row in enumerate(map(list, columns), 1) if "".join(row[1]).strip())
    return iter([*((0, cells) for cells in above), *turned])


def find_row_layout(head: list[Row], options: ReadOptions, source: str) -> RowLayout | None:
    """Return None for a table whose samples run down its columns."""
    rows = [cells for _, cells in head]
    for position, cells in enumerate(rows[:LONG_RUN]):
        below = rows[position + 1 :]
        if not any(is_number(cell) for cell in cells[:3]) or len(cells) >= MIN_SAMPLES:
            names = [" ".join(clean_cell(cell).split()) for cell in cells]
            spans = _first_to_last(names) or _lists(names, below, options, source)
            if spans := spans or _numbered(names, below, options):
                return RowLayout(position + 1, names, spans)
    return _unnamed(rows, options)


def _is_list(cell: str) -> bool:
    if len(cell) < 2 * MIN_SAMPLES:
        return False
    items = list_items(cell[:1000])[:MIN_SAMPLES]
    return len(items) == MIN_SAMPLES and sum(map(is_number, items)) > MIN_SAMPLES / 2


def _lists(
    names: list[str], below: list[list[str]], options: ReadOptions, source: str
) -> dict[str, slice | int]:
    lists = sorted({i for row in below[:3] for i, c in enumerate(row[: len(names)]) if _is_list(c)})
    if not lists or any(_is_list(names[i]) or not names[i] for i in lists):
        return {}
    spans: dict[str, slice | int] = {}
    for role in MEASUREMENTS:
        if (wanted := options.columns.get(role)) is not None:
            found = [i for i in columns_called(names, wanted) if wanted and i in lists]
        else:
            found = [i for i in lists if read_heading(names[i]).role == role]
            best = min((read_heading(names[i]).rank for i in found), default=0)
            found = [i for i in found if read_heading(names[i]).rank == best]
        if len(found) > 1 or (wanted and not found):
            cause = (
                f"no list is {quoted(wanted)}" if wanted and not found else f"{role} is in doubt"
            )
            raise InputError(
                f"{cause}; the lists are {listed(names[i] for i in lists)}. "
                f"Give --column {role}=NAME",
                source,
            )
        spans |= dict.fromkeys([role], found[0]) if found else {}
    return spans if "torque" in spans else {}


def _first_to_last(names: list[str]) -> dict[str, slice | int]:
    spans: dict[str, slice | int] = {}
    lower = [name.lower() for name in names]
    for index, name in enumerate(lower):
        first = _FIRST.fullmatch(name)
        if first and (role := read_heading(first[1]).role) and f"last{name[5:]}" in lower[index:]:
            spans[role] = slice(index, lower.index(f"last{name[5:]}", index) + 1)
    return spans if "torque" in spans else {}


def _numbered(
    names: list[str], below: list[list[str]], options: ReadOptions
) -> dict[str, slice | int]:
    """Find runs of columns such as ``torque_0`` to ``torque_99``, or ``0`` to ``99``."""
    spans: dict[str, slice | int] = {}
    start = 0
    stems = [re.sub(r"\d+(?:[.,]\d+)?", "#", name) for name in names]
    for stem, group in groupby(stems):
        span = slice(start, start := start + len(list(group)))
        if "#" not in stem or span.stop - span.start < MIN_SAMPLES:
            continue
        if stem == "#" and not _counts_up(names[span]):
            return {}  # samples, not names
        spans.setdefault(read_heading(stem.replace("#", " ")).role or "torque", span)
    torque = spans.get("torque")
    return spans if isinstance(torque, slice) and _runs_along_rows(below, torque, options) else {}


def _counts_up(cells: list[str]) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(parse_numbers(cells, EITHER))
        return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01))


def _unnamed(rows: list[list[str]], options: ReadOptions) -> RowLayout | None:
    least = MIN_SAMPLES if options.row_step else LONG_RUN
    wide = (i for i, c in enumerate(rows[:LONG_RUN]) if len(c) >= least and _count(c) >= least)
    if (start := next(wide, None)) is None:
        return None
    above = rows[start - 1] if start else []
    names = [clean_cell(name) for name in above] if sum(map(bool, above)) > 2 else []
    if any(map(named_quantity, names)):
        return None
    sample = [cells for cells in rows[start : start + _SAMPLED_ROWS] if _count(cells) >= least]
    columns = [
        [c for c in column if not is_missing(c)] for column in zip_longest(*sample, fillvalue="")
    ]
    numeric = [i for i, c in enumerate(columns) if sum(map(is_number, c)) > len(c) / 2]
    # The samples are the longest run of columns of numbers.
    runs = [[i for _, i in run] for _, run in groupby(enumerate(numeric), lambda p: p[1] - p[0])]
    run = max(runs, key=len, default=[0])
    first, end = run[0], run[-1] + 1
    is_whole = [all(cell.strip().lstrip("+-").isdigit() for cell in c) for c in columns]
    if (given := options.columns.get("torque", "")).isdecimal() and len(given) < 6:
        first = max(int(given) - 1, 0)
    elif not all(leading := is_whole[first : first + _MOST_LEADING_NUMBERS + 1]):
        # Whole numbers before decimals are classes or ids, also if written as 1.0.
        values = parse_numbers(columns[first], EITHER)
        is_class = np.array_equal(values, values.round()) and len(set(values)) > 1
        first += leading.index(False) or is_class
    if end > 1 and is_whole[end - 1] and not is_whole[end - 2] and len(columns[end - 1]) > 2:
        end -= 1
    # Later rows may be longer than those seen here.
    span = slice(first, end if any(columns[end:]) else None)
    is_by_row = _runs_along_rows(rows[start:], span, options)
    return RowLayout(start, names, {"torque": span}) if is_by_row else None


def _count(cells: list[str]) -> int:
    return sum(map(is_number, cells[: 10 * LONG_RUN]))


def _runs_along_rows(rows: list[list[str]], span: slice, options: ReadOptions) -> bool:
    """Tell whether the mean row is a smooth line that varies more than the mean column."""
    if options.row_step or "torque" in options.columns:
        return bool(options.row_step)
    sample = [cells[span] for cells in rows[:: len(rows) // _SAMPLED_ROWS + 1]]
    values: Floats = np.full((len(sample), max(map(len, sample), default=0)), np.nan)
    for own, cells in zip(values, sample, strict=True):
        own[: len(cells)] = parse_numbers(cells, EITHER)
    known = np.ma.masked_invalid(values[:, 1:])  # the first may be an id, or an angle for all
    with np.errstate(all="ignore"):
        along, down = (
            (np.ma.compressed(known.mean(axis)) for axis in (0, 1)) if known.count() else ((), ())
        )
        if len(along) < MIN_SAMPLES - 1:
            return False
        return bool(step_to_variance(np.asarray(along)) < _SMOOTH and np.var(along) > np.var(down))
