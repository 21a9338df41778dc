"""A workbook as a stream of bytes.

Spreadsheet libraries give out nothing until the whole file is made, which for 100,000 verdicts
is longer than browsers and proxies wait. Text is always written as text, never as a formula.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain, product
from string import ascii_uppercase
from typing import Any, NamedTuple

MAX_SHEET_ROWS = 1_048_576  # Excel's limit, with the heading
_MAX_SHEET_BYTES = 2**30  # from 2 GiB on, a member needs ZIP64
_MAX_CELL_CHARS = 32_767
_PIECE_BYTES = 2**16
_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_COLUMNS = ["".join(name) for n in (1, 2, 3) for name in product(ascii_uppercase, repeat=n)]
# What XML cannot hold, and text that would be read as the format's escape for it.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
MEDIA_TYPE = f"{_TYPE}.sheet"
# Style 1 is for times, and style 2 for headings.
_STYLES = f"""<styleSheet xmlns="{_MAIN}">
<numFmts count="1"><numFmt numFmtId="164" formatCode="yyyy-mm-dd hh:mm:ss"/></numFmts>
<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>
<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill>
<fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="3"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>
<xf numFmtId="164" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>"""
_SHEET_START = f"""{_XML}<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">
<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>
<cols><col min="1" max="16384" width="20" customWidth="1"/></cols><sheetData>"""


class Sheet(NamedTuple):
    """Cells are text, numbers, times with a zone, or None. The name is not users' text."""

    name: str
    heads: Sequence[str]
    rows: Iterable[Sequence[Any]]


class _Outbox(io.RawIOBase):
    """A file that cannot seek, so that `zipfile` never goes back to what was sent."""

    def __init__(self) -> None:
        self.waiting = bytearray()

    def write(self, data: Any) -> int:
        self.waiting += data
        return len(data)

    def take(self) -> bytes:
        taken, self.waiting = bytes(self.waiting), bytearray()
        return taken


def workbook(sheets: Iterable[Sheet]) -> Iterator[bytes]:
    """Yield a workbook. Rows that do not fit their sheet go on in another."""
    outbox, names = _Outbox(), []
    with zipfile.ZipFile(outbox, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for sheet in sheets:
            rows, part = iter(sheet.rows), 1
            while True:
                names.append(sheet.name if part == 1 else f"{sheet.name} {part}")
                with archive.open(f"xl/worksheets/sheet{len(names)}.xml", "w") as member:
                    for text in _sheet(sheet.heads, rows):
                        member.write(text.encode())
                        if len(outbox.waiting) > _PIECE_BYTES:
                            yield outbox.take()
                if (following := next(rows, None)) is None:
                    break
                rows, part = chain([following], rows), part + 1
        for path, text in _package(names).items():
            archive.writestr(path, _XML + text)
    yield outbox.take()


def _sheet(heads: Sequence[str], rows: Iterator[Sequence[Any]]) -> Iterator[str]:
    cells = (_text(f"{name}1", head, ' s="2"') for name, head in zip(_COLUMNS, heads, strict=False))
    yield f'{_SHEET_START}<row r="1">{"".join(cells)}</row>'
    number = size = 1
    for number, row in enumerate(rows, 2):
        yield (text := _row(str(number), row))
        size += len(text) if text.isascii() else len(text.encode())
        if number == MAX_SHEET_ROWS or size > _MAX_SHEET_BYTES:
            break
    yield f'</sheetData><autoFilter ref="A1:{_COLUMNS[len(heads) - 1]}{number}"/></worksheet>'


def _row(number: str, values: Sequence[Any]) -> str:
    cells = []
    for column, value in zip(_COLUMNS, values, strict=False):
        if isinstance(value, float | int):
            cells.append(f'<c r="{column}{number}"><v>{value}</v></c>')
        elif isinstance(value, datetime) and 1900 < value.year < 9999:  # Excel's calendar
            days = (value - _DAY_ZERO) / timedelta(days=1)
            cells.append(f'<c r="{column}{number}" s="1"><v>{days}</v></c>')
        elif value:
            cells.append(_text(column + number, str(value)))
    return f'<row r="{number}">{"".join(cells)}</row>'


def _text(cell: str, text: str, style: str = "") -> str:
    text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text[:_MAX_CELL_CHARS])
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return f'<c r="{cell}"{style} t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _package(names: list[str]) -> dict[str, str]:
    """Return the files that tie the sheets together."""

    def relations(targets: dict[str, str]) -> str:
        items = "".join(
            f'<Relationship Id="rId{n}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
            for n, (path, kind) in enumerate(targets.items(), 1)
        )
        return (
            f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{items}</Relationships>'
        )

    parts = {f"worksheets/sheet{n + 1}.xml": "worksheet" for n in range(len(names))}
    parts["styles.xml"] = "styles"
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_TYPE}.{kind}+xml"/>'
        for path, kind in (parts | {"workbook.xml": "sheet.main"}).items()
    )
    sheets = "".join(
        f'<sheet name="{name}" sheetId="{n}" r:id="rId{n}"/>' for n, name in enumerate(names, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="xml" ContentType="application/xml"/><Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": relations({"xl/workbook.xml": "officeDocument"}),
        "xl/_rels/workbook.xml.rels": relations(parts),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
        "xl/styles.xml": _STYLES,
    }
