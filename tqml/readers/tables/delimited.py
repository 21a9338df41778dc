"""CSV, TSV and columns of text: which separator a file has, and its rows."""

import csv
import io
import re
from collections.abc import Iterator

from tqml.errors import InputError
from tqml.readers import limits
from tqml.readers.tables.numbers import is_number

Row = tuple[int, list[str]]  # the number that an editor or a spreadsheet shows, and the cells

# A comma may be a decimal mark and a space may be anywhere, so the others come first.
SEPARATORS = "\t;|, "
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[\r\n]', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NAME_WITH_UNIT = re.compile(r'"([^"]*)"|([^\s\[(]+\s*[\[(][^\])]*[\])]|\S+)')
_LIST = re.compile(r"""[\[{][^\[\]{}"]{30,}(?:[\]}]|\Z)|"(?:[-+\d.eE]+[ ,;|]+){9}[^"]*(?:"|\Z)""")
_LONGEST_LIST = 3_000_000  # characters: a curve of the most samples, with all their digits
_SAMPLED_LINES = 40


def find_separator(text: str, choices: str) -> str:
    """Return the separator that splits the later lines, which are past any preamble."""
    if declared := _DECLARED.match(text):
        return declared[1]
    head = _LIST.sub("[]", text[:300_000])  # what parts the items of a list parts no cells
    lines = [line[:5000] for line in head.splitlines()[: limits.MAX_HEAD_ROWS * 2]]
    lines = [line for line in lines if line.strip()]
    lines = lines[len(lines) // 2 :] if len(lines) > 10 else lines
    lines = lines[:: len(lines) // _SAMPLED_LINES + 1]
    splits, numbers = {}, {}
    for separator in choices:
        if not any(separator in line for line in lines):
            continue
        rows = [_split_line(line, separator) for line in lines]
        splits[separator] = sum(len(row) > 1 for row in rows) / len(rows)
        shares = [n / len(row) for row in rows if (n := sum(map(is_number, row))) > 1]
        numbers[separator] = sum(shares) / len(rows) if len(shares) > len(rows) / 3 else 0
    if numbers.get(" ", 0) > numbers.get(",", 0) and not all(", " in line for line in lines):
        numbers[","] = 0
    usable = [s for s in splits if numbers[s]] or [
        s for s in splits if splits[s] > 0.6 and s != " "
    ]
    return usable[0] if usable else max(splits, key=lambda s: (s != " ", splits[s]), default=",")


def delimited_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    first = re.match(r"[^\r\n]*", text[:1_000_000])
    if first and separator != " ":  # a file without line breaks is refused before it is split
        limits.check_columns(first[0].count(separator), source)
    # StringIO would take four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    if separator == " ":
        rows = enumerate(map(_split_at_spaces, lines), 1)
        yield from (row for row in rows if row[1])
        return
    if csv.field_size_limit() < _LONGEST_LIST and _LIST.search(text[:300_000]):
        csv.field_size_limit(_LONGEST_LIST)  # there is only this setting for the whole process
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number and _has_swallowed_rows(cells, separator):
                raise InputError(
                    f"line {number} opens a quotation mark and does not close it", source
                )
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        cause = f"line {number} has an endless cell or an open quotation mark; it is no table"
        raise InputError(cause, source) from None


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    """Tell a stray quotation mark from a cell with line breaks, whose lines are no rows."""
    for cell in cells:
        later = cell.splitlines()[1:]
        is_split = len(later) > 1 and all(separator in line for line in later[:-1][:20])
        if is_split and (len(later) > 5 or any(map(is_number, later[0].split(separator)))):
            return True
    return False


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _split_at_spaces(line)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _split_at_spaces(line: str) -> list[str]:
    """Split a line of aligned columns, in whose header one name may have several words."""
    words = line.split()
    if '"' not in line and (not words or is_number(words[-1])):
        return words
    line = line.strip().lstrip("#% ")
    if "  " in line and '"' not in line and not any(map(is_number, re.split(r"\s\s+", line))):
        return re.split(r"\s\s+|(?<=[\])])\s", line)
    pattern = _WORD if line.startswith(("[", "(")) else _NAME_WITH_UNIT
    return [within or bare for within, bare in pattern.findall(line)]
