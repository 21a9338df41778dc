"""Numbers as spreadsheets write them, with either decimal mark and with grouped thousands."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from tqml.curve import Floats
from tqml.errors import InputError
from tqml.readers.text import composed, quoted

EITHER = ".,"  # for a column in which a lone mark is always a decimal mark
ROUNDED_ADVICE = (
    "is a long id that a spreadsheet has rounded; format the column as text and enter the ids again"
)

_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]{1,8})?[eE]\+[0-9]{2}")
_MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "-", "--", "\\n"))
_NUMBER = re.compile(r"[-+]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}(?:[ \xa0\u202f\u2009'’][0-9]{3})+(?:[.,][0-9]*)?")
_GROUPED = {
    group: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{group}[0-9]{{3}})+(?:\{mark}[0-9]*)?")
    for group, mark in (".,", ",.")
}
_LOOKALIKES = str.maketrans("−–－０１２３４５６７８９．", "---0123456789.")
_OTHER = {".": ",", ",": "."}
_TEXT_FORMULA = re.compile(r'="(.*)"')


def clean_cell(cell: str) -> str:
    """Return a cell without padding and without what forces a spreadsheet to keep it as text."""
    cell = composed(cell).strip().strip("\ufeff\u200b")
    if cell.startswith("=") and (formula := _TEXT_FORMULA.fullmatch(cell)):
        return formula[1].strip()
    return cell[1:] if cell.startswith("'") and cell[1:2] in "0123456789-+=@" else cell


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_rounded(id: str) -> bool:
    return _ROUNDED.fullmatch(id) is not None


def is_number(cell: str) -> bool:
    return _digits(cell) is not None


def _digits(cell: str) -> str | None:
    """Return a number's text with only its points and commas left to settle, else None."""
    if not _NUMBER.fullmatch(cell):
        cell = clean_cell(cell).translate(_LOOKALIKES)
        if _SPACED.fullmatch(cell):
            cell = re.sub(r"[^-+0-9.,]", "", cell)
        if not _NUMBER.fullmatch(cell):
            return None
    if cell.count(".") + cell.count(",") > 1 and not any(
        g.fullmatch(cell) for g in _GROUPED.values()
    ):
        return None  # such as a date
    return cell


def parse_number(cell: str, mark: str) -> float:
    """Return a cell's value, or NaN if it is no number with this decimal mark."""
    if (text := _digits(cell)) is None:
        return math.nan
    if mark == EITHER and "." in text and "," in text:
        mark = max(EITHER, key=text.rfind)
    if mark != EITHER and (group := _OTHER[mark]) in text:
        if not _GROUPED[group].fullmatch(text):
            return math.nan
        text = text.replace(group, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def parse_numbers(cells: Sequence[str], mark: str) -> Floats:
    """Return `parse_number` of each cell, quickly where all are plain."""
    text = "\n".join(cells)
    if "_" not in text and _OTHER.get(mark, "_") not in text:
        plain = text.replace(",", ".").split("\n") if "," in text else cells
        try:
            values = np.array(plain if all(plain) else [c or "nan" for c in plain], np.float64)
        except ValueError:
            pass
        else:
            if len(values) == len(cells):
                return values
    return np.array([parse_number(cell, mark) for cell in cells], np.float64)


def decimal_marks(
    columns: Mapping[int, Sequence[str]], given: str | None, separator: str | None, source: str
) -> dict[int, str]:
    """Return each column's decimal mark, or raise InputError where ``1.234`` has two readings."""
    if given and separator:
        return dict.fromkeys(columns, given)
    texts = {index: [t for c in cells if (t := _digits(c))] for index, cells in columns.items()}
    # Where cells have types, or commas part them, a lone point is a decimal point.
    is_point_sure = separator in (None, ",")
    shown = {index: _marks_shown(cells, is_point_sure) for index, cells in texts.items()}
    in_table = {given} if given else set().union(*shown.values())
    marks = {}
    for index, cells in texts.items():
        marked = next((cell for cell in cells if "." in cell or "," in cell), None)
        if len(found := shown[index] or in_table) == 1:
            marks[index] = min(found)
        elif shown[index] or not marked:
            marks[index] = EITHER
        else:
            marks[index] = _customary_mark(marked, cells, separator, source)
    return marks


def _customary_mark(marked: str, cells: list[str], separator: str | None, source: str) -> str:
    """Take the mark that goes with the separator, unless 999 stands beside what may be 1.000."""
    mark = "," if separator == ";" else "."
    if mark in marked and not any(len(c) > 2 and c.lstrip("+-").isdigit() for c in cells):
        return mark
    raise InputError(
        f"in {quoted(marked)} the mark may be a decimal mark or group thousands; "
        "give --decimal . or --decimal ,",
        source,
    )


def _marks_shown(cells: list[str], is_point_sure: bool) -> set[str]:
    """Return the decimal marks that some cell leaves no doubt about."""
    marks = set()
    for cell in set(cells):
        points, commas = cell.count("."), cell.count(",")
        if points and commas:
            marks.add("." if cell.rfind(".") > cell.rfind(",") else ",")
        elif points + commas > 1:
            marks.add("," if points else ".")
        elif points and (is_point_sure or not _GROUPED["."].fullmatch(cell)):
            marks.add(".")
        elif commas and not _GROUPED[","].fullmatch(cell):
            marks.add(",")
    return marks
