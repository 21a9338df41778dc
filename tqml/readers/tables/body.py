"""The rows under a header, read in batches into arrays. Remarks among them are set aside."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from tqml.curve import MAX_SAMPLES, Floats
from tqml.errors import InputError, TooLargeError
from tqml.readers import limits
from tqml.readers.options import TAG
from tqml.readers.tables.columns import Choice
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.layout import CLOCK, Layout
from tqml.readers.tables.numbers import clean_cell, is_missing, is_number, parse_numbers
from tqml.readers.tables.sheets import Sheet
from tqml.units import plain

Indexes = NDArray[np.intp]

_BATCH_CELLS = 100_000
_KEYS = ("id", "joint", "part_id")
_DIGITS = tuple("0123456789-+")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?total|sum|mean|average|avg|min|max|minimum|maximum|count|end"
    r"|summe|gesamt|mittelwert|anzahl|ende|celkem|soucet|prumer|pocet|konec)\W*"
)


@dataclass(slots=True)
class Body:
    """Each array has an item for each sample row.

    ``values`` is NaN for a cell that is blank or in ``faults``. A fact's ``codes`` index its
    ``texts``; 0 is a blank cell. ``breaks`` has the remarks above each repeat of the header, by
    the sample that follows.
    """

    lines: Indexes = field(default_factory=lambda: np.empty(0, np.intp))
    values: dict[int, Floats] = field(default_factory=dict)
    faults: dict[int, dict[int, str]] = field(default_factory=dict)
    codes: dict[str, Indexes] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    breaks: dict[int, list[list[str]]] = field(default_factory=dict)
    remarks: list[Row] = field(default_factory=list)


def read_body(
    rows: Iterable[Row], sheet: Sheet, layout: Layout, choice: Choice, marks: dict[int, str]
) -> Body:
    body = Body(faults={index: {} for index in marks})
    samples = _samples(rows, sheet, layout, list(marks), body)
    lines: list[Indexes] = []
    values: dict[int, list[Floats]] = {index: [] for index in marks}
    codes: dict[str, list[int]] = {fact: [] for fact in choice.facts}
    known: dict[str, dict[str, int]] = {fact: {"": 0} for fact in choice.facts}
    count, width = 0, len(layout.names)
    while batch := list(islice(samples, _BATCH_CELLS // width + 1)):
        lines.append(np.array([number for number, _ in batch]))
        for index, mark in marks.items():
            cells = [row[index] for _, row in batch]
            is_clock = index in choice.clocks
            parsed = (
                np.array([_seconds(c) for c in cells]) if is_clock else parse_numbers(cells, mark)
            )
            values[index].append(parsed)
            odd = np.flatnonzero(~np.isfinite(parsed)).tolist()
            body.faults[index].update({count + i: cells[i] for i in odd if cells[i].strip()})
        for fact, index in choice.facts.items():
            cells = [row[index] for _, row in batch]
            texts = {
                cell: "" if is_missing(cell) else " ".join(clean_cell(cell).split())
                for cell in dict.fromkeys(cells)
            }
            code = {c: known[fact].setdefault(text, len(known[fact])) for c, text in texts.items()}
            codes[fact] += map(code.__getitem__, cells)
        count += len(batch)
        limits.check_cells(count * width, sheet.source)
        # Where other curves may follow, one that is too long is read to its end, within reason.
        keys = [len(known[fact]) for fact in known if fact in _KEYS or fact.startswith(TAG)]
        if count > MAX_SAMPLES * (1 + sum(keys) + len(body.breaks)):
            raise TooLargeError(
                f"it has more samples than the limit of {MAX_SAMPLES:,} for a curve; "
                "if it holds many curves, give --column id=NAME",
                sheet.source,
            )
    if not count:
        raise InputError("it has a header and no samples", sheet.source)
    body.lines = np.concatenate(lines)
    body.values = {index: np.concatenate(parts) for index, parts in values.items()}
    body.codes = {fact: np.array(own) for fact, own in codes.items()}
    body.texts = {fact: list(texts) for fact, texts in known.items()}
    return body


def _samples(
    rows: Iterable[Row], sheet: Sheet, layout: Layout, measured: list[int], body: Body
) -> Iterator[Row]:
    """Yield the sample rows, each as wide as the header, and put the others in the body."""
    width, probe, count = len(layout.names), min(measured), 0
    waiting: list[Row] = []  # what these are depends on what follows them
    for row in rows:
        number, cells = row
        given = len(cells)
        if given < width:
            cells += [""] * (width - given)
        first = cells[0]
        if not cells[probe].startswith(_DIGITS) or (probe and is_remark(first)):
            if _trimmed(cells) == _trimmed(layout.names):
                body.breaks[count] = [cells for _, cells in waiting]
                waiting = []
                continue
            if any(_trimmed(cells) == _trimmed(under) for under in layout.under_names):
                continue
            if not _is_sample(cells, layout, measured):
                waiting.append(row)
                continue
        elif not is_number(cells[probe]) and sum(map(bool, cells)) == 1:
            waiting.append(row)  # a rule of dashes, or "250 rows"
            continue
        if given != width and (sheet.separator == " " or any(map(is_number, cells[width:]))):
            raise InputError(
                f"{sheet.place(number)} has {given} cells under a header of {width}; "
                "check the separator and the decimal mark",
                sheet.source,
            )
        for doubtful in waiting:
            filled = [i for i, cell in enumerate(doubtful[1]) if cell.strip()]
            if len(filled) == 1 or is_remark(doubtful[1][0]) or not set(filled) & set(measured):
                body.remarks.append(doubtful)
            else:
                count += 1
                yield doubtful  # a faulty sample, which spoils its own curve alone
        waiting = waiting and []
        count += 1
        yield row
    body.remarks += waiting


@lru_cache(maxsize=256)
def is_remark(first: str) -> bool:
    text = plain(first[:40]).strip()
    is_comment = text.startswith(("# ", "//")) or text == "#"
    return is_comment or _SUMMARY.fullmatch(text) is not None


def _is_sample(cells: list[str], layout: Layout, measured: list[int]) -> bool:
    """Tell a sample, even a faulty one, from a row that starts with words where numbers belong."""
    lead = next(i for i, cell in enumerate(cells) if cell.strip())
    if is_remark(cells[lead]) or not any(cells[i].strip() for i in measured):
        return False
    if lead in layout.numeric:
        return is_number(cells[lead]) or is_missing(cells[lead]) or bool(CLOCK.match(cells[lead]))
    return sum(is_number(cells[i]) or is_missing(cells[i]) for i in measured) > 0


def _trimmed(cells: list[str]) -> list[str]:
    return [text for cell in cells if (text := " ".join(clean_cell(cell).lstrip("#% ").split()))]


def _seconds(cell: str) -> float:
    """Return the time of day in seconds."""
    clock = CLOCK.fullmatch(cell.strip())
    if clock is None:
        return math.nan
    return int(clock[2]) * 3600 + int(clock[3]) * 60 + float(clock[4].replace(",", "."))
