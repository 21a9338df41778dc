"""Tables in HTML, which tools save as ``.xls``, and in XML: Excel 2003 and Weber's KXML.

No entity that a file declares is ever expanded.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from html.parser import HTMLParser
from itertools import zip_longest
from typing import Any

from tqml.curve import MAX_SAMPLES
from tqml.errors import InputError, TooLargeError
from tqml.readers import limits
from tqml.readers.facts import result_or_none
from tqml.readers.tables.delimited import Row
from tqml.readers.text import printable, quoted

Table = tuple[str, list[Row]]  # a title, and the rows that are not blank

_START = re.compile(r"\s*<(?:\?xml|!doctype|!--|[a-z][\w:.-]*(?:\s[^<>]*)?/?>\s*<)", re.IGNORECASE)
_HTML = re.compile(r"<(?:html|table|!doctype\s+html)[\s>]", re.IGNORECASE)
_NOT_HTML = re.compile(r"<(?:\w+:)?(?:Workbook|XML_Data)[\s>]")
_LONGEST_TAG = 100_000  # html.parser takes quadratic time over one that never ends
_CHUNK = 2**16
# Lines for above the samples, by the last two elements of their path.
_WEBER_FACTS = {
    ("Wsk3Header", "Date"): "date",
    ("Wsk3Header", "Time"): "time",
    ("Controller", "Id"): "station",
    ("ProcessProg", "Name"): "program name",
    ("ProcessProg", "Number"): "program number",
    ("Result", "PartID"): "part id",
    ("Result", "Kind"): "result",
}
_WEBER_UNSET = ("", "0", "2000-01-01")
_WEBER_AXES = ("X_Axis", "AxisData")


def is_markup(text: str) -> bool:
    return _START.match(text[:4000]) is not None


def is_html(text: str) -> bool:
    return bool(_HTML.search(text[:_LONGEST_TAG])) and not _NOT_HTML.search(text[:4000])


def markup_tables(text: str, source: str) -> Sequence[tuple[str, Iterable[Row]]]:
    """Return the tables of an HTML or XML file, or raise InputError."""
    if not is_html(text):
        return _xml_tables(text, source)
    lower = text.lower()
    if (last := lower.rfind("<table")) < 0:
        raise InputError("it is HTML with no table in it", source)
    if last > lower.rfind("</table"):
        raise InputError("the HTML table has no end; the file may be cut off", source)
    return [("1", _html_rows(text, source))]


class _Grid:
    """Collects tables cell by cell, within the limits."""

    def __init__(self, source: str) -> None:
        self.tables: list[Table] = []
        self._source = source
        self._cells: list[str] = []
        self._number = self._count = 0

    def start_table(self, title: str = "") -> None:
        self.end_row()
        self.tables.append((title or str(len(self.tables) + 1), []))
        self._number = 0

    def add(self, cell: str, span: str | None = None, column: str | None = None) -> None:
        """Add a cell that is ``span`` columns wide, or at a ``column`` counted from 1."""
        before = max(self._whole(column) - 1 - len(self._cells), 0)
        after = max(self._whole(span) - 1, 0)
        limits.check_columns(len(self._cells) + before + 1 + after, self._source)
        self._cells += [*[""] * before, " ".join(cell.split()), *[""] * after]

    def end_row(self) -> None:
        if self._cells:
            self._number += 1
            self._count += len(self._cells)
            limits.check_cells(self._count, self._source)
            if self.tables and any(self._cells):
                self.tables[-1][1].append((self._number, self._cells))
            self._cells = []

    @staticmethod
    def _whole(text: str | None) -> int:
        return int(text[:9]) if text and text.isdecimal() else 0


class _Html(HTMLParser):
    """Reads all tables as one, since one above the samples often holds the facts about them."""

    def __init__(self, source: str) -> None:
        super().__init__()
        self.grid = _Grid(source)
        self.grid.start_table()
        self._text: list[str] | None = None
        self._span: str | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.handle_endtag(tag)  # HTML lets the end tags of cells and rows be left out
        if tag in ("td", "th"):
            self._text, self._span = [], dict(attrs).get("colspan")
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table") and self._text is not None:
            self.grid.add("".join(self._text), self._span)
            self._text = None
        if tag in ("tr", "table"):
            self.grid.end_row()

    def handle_data(self, data: str) -> None:
        if self._text is not None:
            self._text.append(data)


def _html_rows(text: str, source: str) -> Iterator[Row]:
    parser, idle_since, position = _Html(source), 0, (0, 0)
    try:
        for start in range(0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            yield from (rows := parser.grid.tables[0][1])
            rows.clear()
            if parser.getpos() != position:
                idle_since, position = start, parser.getpos()
            elif start - idle_since > 3 * _LONGEST_TAG:
                raise TooLargeError(f"the HTML has a tag without end in line {position[0]}", source)
    except AssertionError as error:  # how html.parser refuses a broken declaration
        raise InputError(f"the HTML is damaged: {printable(str(error)[:100])}", source) from None


class _Xml:
    """A target for the XML parser that keeps text and builds no tree."""

    def __init__(self, source: str) -> None:
        self.root, self.grid = "", _Grid(source)
        self.facts: dict[str, str] = {}
        self.axes: list[list[str]] = []  # of each, the name, the unit and the values
        self._source = source
        self._path: list[str] = []
        self._text: list[str] = []
        self._cell: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(name := tag.rpartition("}")[2])
        self.root = self.root or name
        if len(self._path) > limits.MAX_XML_DEPTH:
            cause = f"the XML is nested deeper than the limit of {limits.MAX_XML_DEPTH} levels"
            raise TooLargeError(cause, self._source)
        if "Data" not in self._path[:-1]:  # a cell's text may hold elements for its style
            self._text = []
        if name in _WEBER_AXES:
            self.axes.append(["", ""])
            limits.check_columns(len(self.axes), self._source)
        elif name in ("Worksheet", "Cell"):
            self._cell = {key.rpartition("}")[2]: value for key, value in attributes.items()}
            if name == "Worksheet":
                self.grid.start_table(self._cell.get("Name", ""))

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, _: str) -> None:
        name = self._path.pop()
        parent, text = self._path[-1] if self._path else "", "".join(self._text).strip()
        if parent == "Values" and self.axes:
            self.axes[-1].append(text)
            if len(self.axes[-1]) > MAX_SAMPLES + 2:
                cause = f"it has more samples than the limit of {MAX_SAMPLES:,} for a curve"
                raise TooLargeError(cause, self._source)
        elif parent == "Header" and name in ("Name", "Unit") and self.axes:
            self.axes[-1][name == "Unit"] = text
        elif (parent, name) in _WEBER_FACTS and text not in _WEBER_UNSET:
            self.facts[_WEBER_FACTS[parent, name]] = text
        elif (parent, name) == ("Cell", "Data"):
            self._cell["text"] = text
        elif name == "Cell":
            merged = self._cell.get("MergeAcross", "")
            span = str(int(merged[:9]) + 1) if merged.isdecimal() else None
            self.grid.add(self._cell.get("text", ""), span, self._cell.get("Index"))
        elif name == "Row":
            self.grid.end_row()

    def close(self) -> None:
        pass


def _xml_tables(text: str, source: str) -> list[Table]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser, ParseError

    target = _Xml(source)
    parser: Any = DefusedXMLParser(target=target, encoding="utf-8")
    try:
        parser.feed(text.lstrip().encode(errors="replace"))
        parser.close()
    except DefusedXmlException:
        raise InputError("the XML declares entities, which are not expanded", source) from None
    except ParseError as error:
        raise InputError(f"the XML is damaged or cut off: {error}", source) from None
    if target.axes:
        return [("1", _weber_rows(target.facts, target.axes, source))]
    if target.root != "Workbook" or not target.grid.tables:
        raise InputError(
            f"it is XML with the root {quoted(target.root)}; "
            "only Weber KXML and Excel 2003 XML are read",
            source,
        )
    return target.grid.tables


def _weber_rows(facts: dict[str, str], axes: list[list[str]], source: str) -> list[Row]:
    """Lay a curve out as a table, with the samples numbered from 1."""
    if "date" not in facts:
        facts.pop("time", None)
    if result := facts.get("result"):  # such as "NOK" or "NIO Drehmoment"
        facts["result"] = result_or_none(result) or result_or_none(result.split()[0]) or ""
    axes = [axis for axis in axes if axis[2:]] or axes
    limits.check_cells(len(axes) * max(map(len, axes)), source)
    _, _, *samples = map(list, zip_longest(*axes, fillvalue=""))
    names = [f"{name} [{unit}]" if unit else name for name, unit, *_ in axes]
    above = [[key, text] for key, text in facts.items() if text]
    return [*((0, cells) for cells in [*above, names]), *enumerate(samples, 1)]
