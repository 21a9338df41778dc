"""Tags, dates and names in other scripts."""

import json
from datetime import datetime

import numpy as np
import pytest

from tests.readers.samples import (
    ANGLE,
    HEADER,
    TIME,
    TORQUE,
    assert_known,
    curves,
    lines,
    own_json,
    read,
    refusal,
)
from tqml.errors import UsageError
from tqml.readers import ReadOptions


def table(name, value):
    return f"{name};{HEADER.replace(',', ';')}\n" + lines(value, TIME, ANGLE, TORQUE, separator=";")


def test_tags_come_from_columns_lines_above_and_options():
    names = "Charge,tag:Operator,Line,tags,"
    cells = ("4711", "Eva", "L2", '"{""shift"": ""A"", ""mould"": 3}"')
    text = f"Station: OP10\n{names}{HEADER}\n" + lines(*cells, TIME, ANGLE, TORQUE)
    (curve,) = curves(text, columns={"tag:line": "Line"}, tags={"shift": "B"})
    expected = {"station": "OP10", "lot": "4711", "Operator": "Eva", "line": "L2", "mould": "3"}
    assert curve.tags == expected | {"shift": "B"}


def test_spaces_after_commas_beside_a_date_with_spaces_and_wide_digits():
    text = f"date,{HEADER}\n" + lines("2 Mar 2026 06:14:09", TIME, ANGLE, TORQUE)
    assert_known(curves(text.replace(",", ", ").replace("25.25", "２５．２５"))[0])


def test_bad_tags_are_refused():
    assert "tags must be an object" in refusal(own_json(tags=["a"]), "a.json")
    with pytest.raises(UsageError, match="colon"):
        ReadOptions(tags={"a:b": "c"})


def test_spindles_under_one_id_are_told_apart():
    runs = [lines("7", spindle, TIME, ANGLE, TORQUE).splitlines(True) for spindle in "12"]
    interleaved = "".join(row for pair in zip(*runs, strict=True) for row in pair)
    found = curves(f"id,Spindle,{HEADER}\n{interleaved}")
    assert [(c.id, c.tags) for c in found] == [("7#1", {"spindle": "1"}), ("7#2", {"spindle": "2"})]
    assert_known(found[1])


@pytest.mark.parametrize("rows_a_value", [1, 20])
def test_a_measured_position_is_no_tag_and_splits_nothing(rows_a_value):
    (curve,) = curves(table("Position", np.arange(len(TIME)) // rows_a_value))
    assert_known(curve)
    assert curve.tags == {}


@pytest.mark.parametrize(
    "text",
    [
        "2 Mar 2026 06:14:09",
        "02-MAR-26 06:14:09",
        "Monday, March 2nd, 2026 at 6:14:09 AM",
        "Mon Mar  2 06:14:09 2026",
        "2. März 2026, 06:14:09",
        "2. března 2026 6:14:09",
        "46083.259826",
        "46083,259826",
    ],
)
@pytest.mark.parametrize("name", ["recorded_at", "Date/Time"])
def test_dates_with_a_month_name_or_as_a_count_of_days(name, text):
    (curve,) = curves(table(name, text))
    assert_known(curve)
    assert curve.recorded_at == datetime(2026, 3, 2, 6, 14, 9)


@pytest.mark.parametrize(
    ("part", "page"),
    [
        ("右后门把手", "gbk"),
        ("支架", "gbk"),
        ("Корпус фары", "cp1251"),
        ("КРЫШКА-12", "cp1251"),
        ("左ヘッドランプ", "cp932"),
        ("前照灯", "cp932"),
        ("전조등 브래킷", "cp949"),
        ("左前大燈支架", "cp950"),
    ],
)
def test_other_scripts_are_read_or_warned_of(part, page):
    in_json = json.dumps(json.loads(own_json(part_id=part)), ensure_ascii=False)
    for text in (table("part_id", part), in_json, f"{in_json}\n{in_json}"):
        (curve, *_), notes = read(text.encode(page))
        assert any(note.warning and "--encoding" in note.text for note in notes)
        assert curve.part_id == part or part == "КРЫШКА-12"  # also three Korean syllables
        assert curves(text.encode(page), encoding=page)[0].part_id == part


@pytest.mark.parametrize(("part", "page"), [("Größe Tür", "cp1252"), ("Příští díl", "cp1250")])
def test_latin_scripts_need_no_warning(part, page):
    (curve,), notes = read(table("part_id", part).encode(page))
    assert curve.part_id == part
    assert not any(note.warning for note in notes)
