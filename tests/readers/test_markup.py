"""HTML, XML, and the workbooks that Calamine reads."""

import io
import struct
import zipfile
from datetime import datetime

import pytest

from tests.readers.samples import ANGLE, TIME, TORQUE, assert_known, curves, refusal
from tests.readers.test_inputs import zipped
from tests.readers.test_tables import workbook
from tqml.readers import limits, parse_labels, read_curves

ROWS = [
    ["time_s", "angle_deg", "torque_nm"],
    *zip(*(v.tolist() for v in (TIME, ANGLE, TORQUE)), strict=True),
]


def marked(row, cell, rows=ROWS):
    return "".join(row.format("".join(map(cell.format, cells))) for cells in rows)


def axis(element, name, unit, values):
    floats = "".join(f"<float>{value}</float>" for value in values)
    header = f"<Header><Name>{name}</Name><Unit>{unit}</Unit></Header>"
    return f"<{element}>{header}<Values>{floats}</Values></{element}>"


HTML = (
    "<html><style>td {color: red}</style><table><tr><th colspan=2>Part<td>A&amp;B</table>"
    f"<TABLE>{marked('<tr>{}', '<td><b>{}</b>&nbsp;').replace('.', ',')}</TABLE>"
)
EXCEL_2003 = (
    '<?xml version="1.0"?><Workbook xmlns="urn:x" xmlns:ss="urn:x"><Worksheet ss:Name="a"><Table>'
    f"{marked('<Row>{}</Row>', '<Cell><Data>{}</Data></Cell>')}</Table></Worksheet></Workbook>"
)
KXML = f"""<?xml version="1.0" encoding="utf-8"?>
<XML_Data><Wsk3Header><Date>2026-03-02</Date><Time>06:14:09</Time>
<Controller><Id>OP10</Id></Controller><ProcessProg><Number>3</Number><Name>Tür</Name></ProcessProg>
<Result><PartID>A17</PartID><Kind>NOK</Kind></Result></Wsk3Header>
<Wsk3Vectors>{axis("X_Axis", "Time", "ms", TIME * 1000)}<Y_AxesList>
{axis("AxisData", "Nset", "1/min", TIME * 0)}{axis("AxisData", "Torque", "Ncm", TORQUE * 100)}
{axis("AxisData", "Angle", "°", ANGLE)}</Y_AxesList></Wsk3Vectors></XML_Data>"""


def ods(rows=ROWS, more=""):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    table = marked("<table:table-row>{}</table:table-row>", "{}", [map(cell, row) for row in rows])
    table = f'<table:table table:name="a">{table}{more}</table:table>'
    content = f"<office:spreadsheet>{table}</office:spreadsheet>"
    kind = b"application/vnd.oasis.opendocument.spreadsheet"
    return zipped(
        {"mimetype": kind, "META-INF/manifest.xml": b"<m/>", "content.xml": content.encode()}
    )


def xls(more=b""):
    """Write BIFF8 records ([MS-XLS]) as the one stream of a compound file ([MS-CFB])."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def entry(name, kind, child, start, size):
        title = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", title, len(title), kind, 1, -1, -1, child, start, size)

    cells = b"".join(
        record(0x204, struct.pack("<4HB", r, c, 0, len(value), 1) + value.encode("utf-16-le"))
        if isinstance(value, str)
        else record(0x203, struct.pack("<3Hd", r, c, 0, value))
        for r, row in enumerate(ROWS)
        for c, value in enumerate(row)
    )
    book, sheet = (record(0x809, struct.pack("<HH12x", 0x600, kind)) for kind in (5, 16))
    book += record(0x85, struct.pack("<I4B", len(book) + 18, 0, 0, 1, 1) + b"a\0") + record(10)
    stream = (book + sheet + cells + more + record(10)).ljust(16 * 512, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x9i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<18i", -3, -2, *range(3, 18), -2)
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    return (
        header.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + entries.ljust(512, b"\0") + stream
    )


@pytest.mark.parametrize(
    "content",
    [HTML, HTML.encode("utf-16"), EXCEL_2003, KXML, xls(), ods()],
    ids=["html", "html in utf-16", "excel 2003", "kxml", "xls", "ods"],
)
def test_each_format_gives_the_known_curve(content):
    (curve,) = curves(content, "a.xls")
    assert_known(curve)


def test_facts_above_the_samples():
    assert curves(HTML)[0].part_id == "A&B"
    (curve,) = curves(KXML.replace("utf-8", "cp437").encode("cp437"), "1.KXML")
    assert (curve.joint, curve.part_id, curve.controller_result) == ("Tür", "A17", "nok")
    assert (curve.recorded_at, curve.tags) == (datetime(2026, 3, 2, 6, 14, 9), {"station": "OP10"})


def test_labels_may_be_an_ods_workbook():
    assert parse_labels(ods([["id", "label"], [17, "worn"]]), "labels.ods").has("label")


def test_entities_in_a_workbook_are_not_expanded():
    with zipfile.ZipFile(io.BytesIO(workbook(a=ROWS))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    name = "xl/worksheets/sheet1.xml"
    declared = b'<!DOCTYPE x [<!ENTITY e "25.25">]><worksheet'
    parts[name] = parts[name].replace(b">25.25<", b">&e;<").replace(b"<worksheet", declared)
    assert b"&e;" in parts[name]
    refusal(zipped(parts))


FAR_CELL = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/></table:table-row>'  # noqa: E501
ENTITY = "<!DOCTYPE x [<!ENTITY e {}>]><XML_Data>"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            KXML.replace("<XML_Data>", ENTITY.format('"A"')).replace("A17", "&e;"),
            "declares entities",
        ),
        (KXML.replace("<XML_Data>", ENTITY.format('SYSTEM "a.txt"')), "declares entities"),
        (KXML[:2000], "cut off"),
        (KXML.replace("<Values>", "<Values>" + "<float/>" * 100_000, 1), "limit of 100,000"),
        (HTML[:2000], "cut off"),
        ("<a>" * 100, "nested deeper"),
        ("<?xml version='1.0'?><order/>", "root 'order'"),
        ("<html><p>Hello</p></html>", "no table"),
        ("<table><tr><td colspan=999999999>1</table>", "16,384 columns"),
        ("<table><tr></table><td " + "a" * 500_000, "tag without end"),
        (xls()[:2000], "damaged"),
        (xls(struct.pack("<5Hd", 0x203, 14, 65_535, 65_535, 0, 1)), "past the limit"),
        (ods(more=FAR_CELL), "past the limit"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_unusable_markup_and_workbooks_name_the_cause(content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("content", [HTML, EXCEL_2003, KXML, xls(), ods()], ids=lambda _: "")
def test_the_limit_of_cells_holds(content, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 100)
    assert "limit of 100 cells" in refusal(content)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(assumed|taken)")
@pytest.mark.parametrize(
    ("name", "count"), [("gkn-yield", 9), ("weber", 2), ("nexo", 4), ("wood-screws", 39)]
)
def test_files_as_their_tools_saved_them(datasets, name, count):
    found = read_curves(datasets / name)
    assert [abs(curve.angle_deg).max() > 100 for curve in found] == [True] * count
