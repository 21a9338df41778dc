import io
import math

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.readers.samples import (
    ANGLE,
    COUNT,
    HEADER,
    TIME,
    TORQUE,
    assert_known,
    curves,
    lines,
    read,
    refusal,
)
from tqml.readers import read_curves, scan_records

CLEAN = f"{HEADER}\n{lines()}"
ROWS = lines().splitlines(keepends=True)
GERMAN = "Zeit [s];Winkel [°];Drehmoment [N·m]\n" + lines(separator=";", decimal=",")


def warnings_of(content, **options):
    return " ".join(note.text for note in read(content, **options)[1] if note.warning)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "german": GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "padded": CLEAN.replace(",", " , "),
    "quoted comma": f'{HEADER}\n"' + lines(separator='","', decimal=",").replace("\n", '"\n"')[:-1],
    "spaces": "Time [s] Angle [deg] Torque [N m]\n" + lines(separator=" ", decimal=","),
    "aligned": "Time s    Angle deg    Torque Nm\n" + lines(separator="    "),
    "savetxt": "# time_s angle_deg torque_nm\n" + lines(separator=" "),
    "old mac": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "blank cells": ",,\n" + CLEAN.replace("\n", ",\n,,\n"),
    "declared": f"sep=;\n{GERMAN}",
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "index": f",{HEADER}\n" + lines(range(COUNT), TIME, ANGLE, TORQUE),
    "counting id": f"id,{HEADER}\n" + lines(range(COUNT), TIME, ANGLE, TORQUE),
    "title": f"Report, line 3\nLimits;1,2;1,6\nTorque;Angle\n1,4;1200\n\n{GERMAN}",
    "numbered preamble": "".join(f"{i},setting,{i * 7}\n" for i in range(30)) + CLEAN,
    "units row": "Time,Angle,Torque\n[s],[°],[Nm]\n" + lines(),
    "units alone": "A title\ns,deg,Nm\n" + lines(),
    "symbols": "t,W,M\ns,Grad,Nm\n" + lines(),
    "footer": f"{CLEAN}\nMax,1489.75,1.7\n60 rows\nEnd of export\n",
    "total": f"n,{HEADER}\n" + lines(range(COUNT), TIME, ANGLE, TORQUE) + "Total,23,44692,18\n",
    "pages": f"{HEADER}\n{''.join(ROWS[:30])}Page 2\n{HEADER}\n{''.join(ROWS[30:])}",
    "rule": f"{HEADER}\n-----,-----,-----\n{lines()}",
    "grouped": GERMAN.replace(";1010;", ";1.010;").replace(";1035,25;", ";1.035,25;"),
    "grouped by space": GERMAN.replace(";1035,25;", ";1\xa0035,25;"),
    "settings beside": f"{HEADER},Target torque [Nm],Torque rate [Nm/deg],Speed [rpm]\n"
    + lines(TIME, ANGLE, TORQUE, "1.4", TORQUE / 2, "300"),
    "clock": "Time,angle_deg,torque_nm\n"
    + "".join(
        f"{'23:59:59' if t < 0.5 else '00:00:00'}.{round(t * 1000 + 500) % 1000:03},{a},{m}\n"
        for t, a, m in zip(TIME, ANGLE, TORQUE, strict=True)
    ),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_saved_gives_the_clean_curve(content):
    (curve,) = curves(content)
    assert_known(curve)
    assert curve.id == "run.csv"
    assert warnings_of(content) == ""


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1250", "iso8859-2", "cp852"]
)
def test_czech_names_in_any_encoding(encoding):
    text = "Čas (s);Úhel (°);Točivý moment (Nm);Spoj\n"
    (curve,) = curves(
        (text + lines(TIME, ANGLE, TORQUE, "Šroub víka", separator=";")).encode(encoding)
    )
    assert_known(curve)
    assert curve.joint == "Šroub víka"


def test_mixed_encodings_in_one_header():
    (curve,) = curves(
        b"Zeit(0.001 ms),Winkel (\xb0),Drehmoment (N\xc2\xb7m)\n"
        + lines(TIME * 1e6, ANGLE, TORQUE).encode()
    )
    assert_known(curve)


# Factors from NIST Special Publication 811, appendix B, which prints seven digits.
@pytest.mark.parametrize(
    ("name", "channel", "factor"),
    [
        ("Torque [Ncm]", "torque_nm", 0.01),
        ("torque_mNm", "torque_nm", 0.001),
        ("Torque (mN·m)", "torque_nm", 0.001),
        ("TorqueNcm", "torque_nm", 0.01),
        ("Drehmoment M in Nm", "torque_nm", 1),
        ("M_Nm", "torque_nm", 1),
        ("Anzugsmoment / Ncm", "torque_nm", 0.01),
        ("torque_lbf_in", "torque_nm", 0.1129848),
        ("Torque in lbf ft", "torque_nm", 1.355818),
        ("Torque (ft-lbs)", "torque_nm", 1.355818),
        ("Torque (measured) [kgf·cm]", "torque_nm", 0.0980665),
        ("Torque [0,01 Nm]", "torque_nm", 0.01),
        ("Drehwinkel [rad]", "angle_deg", 180 / math.pi),
        ("Úhel [ot]", "angle_deg", 360),
        ("Turns", "angle_deg", 360),
        ("Rotation (rev)", "angle_deg", 360),
        ("Zeit [µs]", "time_s", 1e-6),
        ("t_ms", "time_s", 1e-3),
        ("Vorspannkraft [kN]", "force_n", 1000),
        ("Síla [N]", "force_n", 1),
        ("Clamp load (kip)", "force_n", 4448.222),
    ],
)
def test_names_and_units(name, channel, factor):
    other = "angle_deg" if channel == "torque_nm" else "torque_nm"
    third = "angle_deg" if channel == "force_n" else "note"
    content = f"{name};{other};{third}\n" + lines(ANGLE, TORQUE, ANGLE, separator=";")
    np.testing.assert_allclose(getattr(curves(content)[0], channel), ANGLE * factor, rtol=1e-6)
    assert warnings_of(content) == ""


@pytest.mark.parametrize(
    "header",
    [
        "Time,Angle,Torque\n-,-,Ncm\n",
        "s,deg,Ncm\nTime,Angle,Torque\n",
        'Time,Angle,"Torque\n[Ncm]"\n',
        "Torque in Ncm and angle in degrees\nTime,Angle,Torque\n",
        '"Units: s, deg, Ncm"\nTime,Angle,Torque\n',
    ],
)
def test_a_unit_anywhere_in_the_header_counts(header):
    assert_known(curves(header + lines())[0], 0.01)


def test_a_date_takes_its_time_from_the_next_column_and_a_footer_gives_the_result():
    rows = lines("14.03.2026", "06:14:09", TIME, ANGLE, TORQUE)
    (curve,) = curves(f"Datum,Uhrzeit,{HEADER}\n{rows}Result: NOK\n")
    assert (str(curve.recorded_at), curve.controller_result) == ("2026-03-14 06:14:09", "nok")


def test_the_columns_and_units_taken_are_told():
    (note,) = read(GERMAN.replace("N·m", "Ncm"))[1]
    assert "torque from 'Drehmoment [Ncm]' in N·cm" in note.text
    assert "decimal comma" in note.text


def test_a_missing_unit_is_an_assumption_until_an_option_gives_it(tmp_path):
    content = "time_s,angle_deg,torque\n" + lines()
    (path := tmp_path / "run.csv").write_text(content)
    with pytest.warns(UserWarning, match="N·m is assumed"):
        assert_known(read_curves(path)[0])
    assert_known(read_curves(path, units={"torque": "Ncm"})[0], 0.01)
    assert "says N·m" in warnings_of(CLEAN, units={"torque": "Ncm"})


def test_the_preamble_gives_units_and_facts():
    above = "Programm: Tür\nErgebnis;n.i.O.\nDatum;14.03.2026 06:14\nEinheit Drehmoment;Ncm\n"
    (curve,) = curves(above + GERMAN.replace(" [N·m]", ""))
    assert_known(curve, 0.01)
    assert (curve.joint, curve.controller_result, curve.recorded_at.day) == ("Tür", "nok", 14)


@pytest.mark.parametrize(
    ("content", "asked", "options"),
    [
        (lines(), "--column", {"columns": {"time": "1", "angle": "2", "torque": "3"}}),
        (
            "A,B,C\n" + lines(),
            "'A', 'B', 'C'",
            {"columns": {"time": "a", "angle": "B", "torque": "C"}},
        ),
        ("time_s,angle_deg,Torque [%]\n" + lines(), "--unit torque=", {"units": {"torque": "Nm"}}),
        (
            "time_s,angle_deg,Torque Nm x100\n" + lines(TIME, ANGLE, TORQUE * 100),
            "--unit",
            {"units": {"torque": "0.01 Nm"}},
        ),
        (
            "time_s,angle_deg,Torque [Nm]\ns,deg,Ncm\n" + lines(),
            "N·m and N·cm",
            {"units": {"torque": "Nm"}},
        ),
        (
            "time_s,angle_deg,Torque 1 [Nm],Torque 2 [Nm]\n"
            + lines(TIME, ANGLE, TORQUE * 2, TORQUE),
            "'Torque 1 [Nm]' or 'Torque 2 [Nm]'",
            {"columns": {"torque": "torque 2"}},
        ),
    ],
    ids=["no names", "odd names", "odd unit", "scaled", "two units", "two torques"],
)
def test_a_refusal_asks_for_the_option_that_mends_it(content, asked, options):
    assert asked in refusal(content)
    assert_known(curves(content, **options)[0])


def test_a_mark_with_two_readings_needs_the_option():
    content = "angle_deg;torque_mnm\n" + "".join(f"{i};{i * 50:,}\n" for i in range(30))
    assert "--decimal" in refusal(content)
    assert curves(content, decimal=".")[0].torque_nm[-1] == pytest.approx(1.45)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no samples"),
        (f"{HEADER}\n{''.join(ROWS[:5])}", "too short"),
        (f"{HEADER}\n" + lines(TIME, ANGLE, TORQUE * 0), "all zeros"),
        (CLEAN.replace(ROWS[0], "NaN,NaN,NaN\n"), "line 2: 'torque_nm' is 'NaN'"),
        (CLEAN.replace(ROWS[4], "0.052,101,oops\n"), "line 6: 'torque_nm' is 'oops'"),
        (CLEAN.replace(ROWS[4], "ERR,ERR,ERR\n"), "line 6"),
        (CLEAN.replace(ROWS[40], "error,1010,0.1\n"), "line 42: 'time_s' is 'error'"),
        (CLEAN + "0.78,1515", "cut off"),
        (CLEAN + "0.78,1515,\n0.79,1516,\n", "unequal lengths"),
        (f"{HEADER}\n" + lines(decimal=","), "decimal mark"),
        (CLEAN.replace(ROWS[30], ROWS[30][:-1] + ',"a\n'), "line 32 opens a quotation mark"),
        (f"{HEADER}\n" + lines("1 s", ANGLE, TORQUE), "'time_s' is '1 s'"),
        (CLEAN + lines(TIME, ANGLE, TORQUE / 3), "starts again in line 62"),
        (CLEAN + lines(TIME + 9, ANGLE, TORQUE), "starts again in line 62"),
        ("angle_deg,torque,unit\n" + lines(ANGLE, TORQUE, "Ncm"), "--unit torque="),
        ("timestamp,torque_nm\n" + lines(1.7e12 + ANGLE * 400, TORQUE), "--unit time="),
        ("1.5," * 20_000, "16,384 columns"),
        ("torque_nm,speed\n" + lines(TORQUE, ANGLE), "needs angle_deg or time_s"),
        ("id,angle_deg,torque_nm\n" + lines(range(COUNT), ANGLE * 7 % 50, TORQUE), "results"),
        (f"id,{HEADER}\n" + lines("3E+13", TIME, ANGLE, TORQUE), "rounded"),
        (f"{HEADER}\n" + "1,2,3\n" * 100_001, "100,000"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged, cut off or has a password"),
        (bytes(range(256)), "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_unusable_tables_name_the_cause(content, cause):
    assert cause in refusal(content)


def test_stale_samples_and_steps_are_one_curve():
    stale = "0.9,1500,1.7\n" * 25
    assert len(curves(f"{HEADER}\n{stale}{lines()}")[0]) == 25 + COUNT
    assert len(curves(CLEAN + lines(TIME + 0.78, ANGLE, TORQUE))[0]) == 2 * COUNT
    assert len(curves(CLEAN + lines(), columns={"id": ""})[0]) == 2 * COUNT


def test_rows_newest_first_are_sorted():
    content = f"{HEADER}\n{''.join(reversed(ROWS))}"
    assert_known(curves(content)[0])
    assert "sorted" in warnings_of(content)


def test_a_remark_amid_the_samples_is_told():
    content = CLEAN.replace(ROWS[30], f"Step 2\n{ROWS[30]}")
    assert_known(curves(content)[0])
    assert "line 32, 'Step 2'" in warnings_of(content)


def test_long_form_keeps_ids_and_goes_on_after_a_bad_curve():
    long_id = "123456789012345678901"
    content = (
        f"Curve ID,Program,Part,Result,{HEADER}\n"
        + lines("007", "lamp", "A", "OK", TIME, ANGLE, TORQUE)
        + lines("8", "lamp", "B", "OK", TIME, ANGLE, "?")
        + lines(long_id, "door", "", "", TIME, ANGLE, TORQUE * 2).replace(",,,0.767", ",,NOK,0.767")
    )
    (first, error, last), _ = read(content)
    assert (first.id, first.joint, first.part_id, first.controller_result) == (
        "007",
        "lamp",
        "A",
        "ok",
    )
    assert "curve '8': line 62" in str(error)
    assert (last.id, last.joint, last.part_id, last.controller_result) == (
        long_id,
        "door",
        None,
        "nok",
    )
    assert_known(last, 2)


A, B = (lines(id, TIME, ANGLE, TORQUE * k).splitlines(True) for id, k in [("K10", 1), ("K11", 2)])
PAIR = lines(TIME, ANGLE, TORQUE, TIME, ANGLE, TORQUE * 2)
SHARED = lines(TIME, ANGLE, TORQUE, TORQUE * 2, TORQUE * 3)
MANY = {
    "interleaved": (f"id,{HEADER}\n" + "".join(map("".join, zip(A, B, strict=True))), "K10 K11"),
    "id once": (
        f"id,{HEADER}\n" + "".join(r[0] + "".join(x[3:] for x in r[1:]) for r in (A, B)),
        "K10 K11",
    ),
    "by part": (f"part_id,{HEADER}\n" + "".join(A + B), "K10 K11"),
    "stacked": (
        f"Run 1\n{CLEAN}\nRun 2\n{HEADER}\n" + lines(TIME, ANGLE, TORQUE * 2),
        "run.csv#1 run.csv#2",
    ),
    "repeated names": (f"{HEADER},{HEADER}\n{PAIR}", "run.csv#1 run.csv#2"),
    "ids above": (f"4711,,,4712,,\n{HEADER},{HEADER}\n{PAIR}", "4711 4712"),
    "ids in names": (
        ",".join(f"{id} {n}" for id in ("K10", "K11") for n in HEADER.split(",")) + f"\n{PAIR}",
        "K10 K11",
    ),
    "by quantity": (
        "time_s,torque_nm_1,torque_nm_2,angle_deg_2,angle_deg_1\n"
        + lines(TIME, TORQUE, TORQUE * 2, ANGLE, ANGLE),
        "run.csv#1 run.csv#2",
    ),
    "shared axes": (
        f"time_s,angle_deg,Torque A (Nm),Torque B (Nm),Torque C (Nm)\n{SHARED}",
        "run.csv#A run.csv#B run.csv#C",
    ),
}


@pytest.mark.parametrize(("content", "ids"), MANY.values(), ids=MANY)
def test_many_curves_in_one_table(content, ids):
    found = curves(content)
    assert [curve.id for curve in found] == ids.split()
    for scale, curve in enumerate(found, 1):
        assert_known(curve, scale)


def test_side_by_side_under_bare_ids_needs_a_pattern():
    content = f"time_s,angle_deg,4711,4712,4713\n{SHARED}"
    assert "torque=*" in refusal(content)
    found = curves(content, columns={"torque": "*"})
    assert [curve.id for curve in found] == ["4711", "4712", "4713"]
    assert_known(found[2], 3)


@pytest.mark.parametrize("short", [0, 1])
def test_side_by_side_curves_end_where_their_cells_do(short):
    columns = [ROWS, ROWS]
    columns[short] = ROWS[:40] + [",,\n"] * 20
    content = f"{HEADER},{HEADER}\n" + "".join(
        f"{a[:-1]},{b}" for a, b in zip(*columns, strict=True)
    )
    assert [len(curve) for curve in curves(content)] == [[40, 60], [60, 40]][short]


def test_a_workbook_with_a_cover_sheet_and_numbers_kept_as_text():
    header = [("Report",), (), ("Zeit", "Winkel", "Moment"), ("s", "°", "Nm")]
    as_text = [f"{value:g}".replace(".", ",") for value in TORQUE * 2]
    mixed = [*ANGLE[:-1], "1.489,75"]
    content = workbook(
        Cover=[("Plant", "North")],
        Left=[*header, *zip(TIME, ANGLE, TORQUE, strict=True)],
        Right=[*header, *zip(TIME, mixed, as_text, strict=True)],
    )
    (left, right), notes = read(content, "a.xlsx")
    assert (left.id, right.id) == ("a.xlsx#Left", "a.xlsx#Right")
    assert_known(left)
    assert_known(right, 2)
    assert any("'Cover': left out" in str(note) for note in notes)
    assert_known(curves(content, "a.xlsx", sheet="right")[0], 2)
    assert "'Cover', 'Left', 'Right'" in refusal(content, "a.xlsx", sheet="Middle")


def test_parquet_with_a_sample_or_a_curve_in_each_row():
    (long,) = curves(
        parquet(id=[2**62 + 1] * COUNT, time_s=TIME, angle_deg=ANGLE, torque_nm=TORQUE)
    )
    (nested,) = curves(parquet(id=["a"], time_s=[TIME], angle_deg=[ANGLE], torque_nm=[TORQUE]))
    assert (long.id, nested.id) == (str(2**62 + 1), "a")
    assert_known(long)
    assert long.digest() == nested.digest()


def test_a_rig_table_has_more_channels_and_a_relaxation_record_no_torque(tmp_path):
    header = "Anzugsmoment [Nm];Gewindemoment [Nm];Kopfreibmoment [Ncm];Vorspannkraft [kN]\n"
    (tmp_path / "a.csv").write_text(
        header + lines(TORQUE, TORQUE * 0.4, TORQUE * 60, TORQUE, separator=";")
    )
    (tmp_path / "b.csv").write_text("Time [h],Preload [kN]\n0,20\n1,19\n10,18.5\n")
    rig, relaxation = (record.channels for record in scan_records([tmp_path]))
    np.testing.assert_allclose(rig["thread_torque_nm"] + rig["bearing_torque_nm"], rig["torque_nm"])
    np.testing.assert_allclose(rig["force_n"], TORQUE * 1000)
    assert {name: list(values) for name, values in relaxation.items()} == {
        "force_n": [20_000, 19_000, 18_500],
        "time_s": [0, 3600, 36_000],
    }


def test_the_real_exports_read_as_they_are(datasets):
    (spin,) = read_curves(datasets / "deprag")
    assert (len(spin), spin.torque_nm.max(), spin.angle_deg.max()) == (3869, 0.06, 232)
    assert spin.time_s[1] == pytest.approx(250e-6)
    (bolt,) = read_curves(datasets / "ultrasonic")
    assert len(bolt) == 7110
    assert bolt.force_n.max() == pytest.approx(91_870, abs=5)  # where the tension saturates
