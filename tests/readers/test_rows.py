"""Curves along rows, ToolsTalk traces, and lists of final values, which look like both."""

import json
from datetime import datetime

import numpy as np
import pytest

from tests.readers.samples import (
    ANGLE,
    COUNT,
    TIME,
    TORQUE,
    assert_known,
    curves,
    lines,
    read,
    refusal,
)
from tests.readers.test_tables import parquet, workbook
from tqml.readers import NoCurveError


def row(*parts):
    return ",".join(p if isinstance(p, str) else ",".join(map(str, p)) for p in parts) + "\n"


def numbered(stem):
    return [f"{stem}{i}" for i in range(COUNT)]


def span(role):
    return [f"First {role} chart point", *[""] * (COUNT - 2), f"Last {role} chart point"]


LISTS = {
    "time_values": TIME.tolist(),
    "torque_values": TORQUE.tolist(),
    "angle_values": ANGLE.tolist(),
}
KOLVER_NAMES = row(
    "Barcode,Result,Program nr,Torque result,Torque units,Date-Time,Notes,Torque chart units",
    "Torque chart x-interval ms",
    span("torque"),
    "Angle chart x-interval ms",
    span("angle"),
)
KOLVER_FACTS = "B7,NOK,4,1.5,Nm,2026/3/2 6.4.9, Over Max Angle,mNm,13"
BY_ROW = {
    "kolver": KOLVER_NAMES + row(KOLVER_FACTS, TORQUE * 1000, "13", ANGLE) * 2,
    "numbered columns": row("label", numbered("torque_"), numbered("angle_"), numbered("time_"))
    + row("ok", TORQUE, ANGLE, TIME) * 2,
    "lists in cells": row(LISTS) + row([f'"{v}"' for v in LISTS.values()]) * 2,
    "bare lists": ";".join(LISTS) + "\n" + (";".join(map(str, LISTS.values())) + "\n") * 2,
    "numpy lists": row(LISTS) + row([f'"{np.array(v)}"' for v in LISTS.values()]) * 2,
    "lists of curves": json.dumps({k: [v, v] for k, v in LISTS.items()} | {"class": ["a", "b"]}),
    "padded with zeros": json.dumps({k: [v + [0.0] * 9] * 2 for k, v in LISTS.items()}),
    "a list of objects": json.dumps([LISTS, LISTS]),
    "turned": row("Time [s]", TIME)
    + row("Angle", ANGLE)
    + row("Torque test 1", TORQUE)
    + row("Torque test 2", TORQUE),
}
TOOLSTALK = f"""Task
VirtualStationName,TaskName,Status,ResultOk,DateTime
OP10,lamp,NOK,False,3/2/2026 1:14:09 PM

Trace Conversion
Angle Conversion Factor,Torque Conversion Factor,Trace Time per Sample
0.25,0.001,0.013

Torque Measurement Points
Name,Torque,Angle,Time
mp_final,1.6,0,0.7

Trace Points
Angle Min,Angle Max,Torque Min,Torque Max
{lines(ANGLE * 4 - 1, ANGLE * 4 + 1, TORQUE * 1000 - 2, TORQUE * 1000 + 2)}
StepResult
StepNumber, Status, StartTime
1,OK,0
2,NOK,0.39
"""


@pytest.mark.parametrize("name", BY_ROW)
def test_a_curve_in_each_row(name):
    first, second = curves(BY_ROW[name])
    assert first.id != second.id
    assert_known(first)
    assert_known(second)


@pytest.mark.parametrize("name", ["kolver", "numbered columns", "lists in cells"])
def test_comments_and_totals_around_the_rows_are_no_curves(name):
    text = BY_ROW[name]
    total = "Total," + text.splitlines()[-1].partition(",")[2] if name == "kolver" else ""
    _, second = curves(f"# Exported: 2026-03-02\n# Source: line 3\n{text}{total}")
    assert_known(second)


def test_rows_of_workbooks_and_parquet_files():
    cells = [line.split(",") for line in BY_ROW["kolver"].splitlines()]
    for content in (workbook(a=cells), parquet(**{k: [v, v] for k, v in LISTS.items()})):
        assert_known(curves(content)[1])


def test_a_list_of_the_most_samples_fits_a_cell():
    values = (np.arange(100_000) / 7).tolist()
    assert curves(f'torque,angle\n"{values}","{values}"')[0].torque_nm.tolist() == values


def test_kolver_rows_give_their_facts_and_keep_a_nok_without_samples():
    (curve, _, without), _ = read(BY_ROW["kolver"] + row(KOLVER_FACTS))
    assert (curve.joint, curve.part_id, curve.recorded_at) == (
        "4",
        "B7",
        datetime(2026, 3, 2, 6, 4, 9),
    )
    assert curve.controller_report.reasons == ("Over Max Angle",)
    assert isinstance(without, NoCurveError)
    assert (without.id, without.controller_result) == ("run.csv#3", "nok")


@pytest.mark.parametrize("count", [1, 3, 100])
@pytest.mark.parametrize(
    ("header", "before", "after"),
    [
        ("", [], []),
        ("", ["{}"], []),
        ("", ["K{}", "1"], ["good"]),
        (row("class", range(COUNT)), ["{}"], []),
        (row(numbered("t"), "label"), [], ["{}"]),
    ],
    ids=["bare", "class first", "words around", "numbers above", "names above"],
)
def test_rows_of_torque_alone_need_their_step(header, before, after, count):
    rows = (row(*before, TORQUE * (1 + i % 7 / 50), *after).format(i % 2) for i in range(count))
    text = header + "".join(rows)
    assert "as in --row-step 1ms" in refusal(text)
    found = curves(text, row_step="13ms", columns={"controller_result": ""})
    assert len(found) == count
    np.testing.assert_allclose([found[0].torque_nm, found[0].time_s], [TORQUE, TIME])


def test_many_curves_side_by_side_are_not_taken_for_rows():
    scaled = [TORQUE * (1 + i / 100) for i in range(40)]
    found = curves(row("Angle", [f"Torque {i}" for i in range(40)]) + lines(ANGLE, *scaled))
    assert [len(curve) for curve in found] == [COUNT] * 40


def test_a_toolstalk_trace():
    (curve,) = curves(TOOLSTALK)
    assert_known(curve)
    assert (curve.joint, curve.tags, curve.controller_result) == (
        "lamp",
        {"station": "OP10"},
        "nok",
    )
    assert curve.recorded_at == datetime(2026, 3, 2, 13, 14, 9)
    assert curve.controller_report.steps == (("1", "ok", 0, 29), ("2", "nok", 30, 59))
    assert "line 15: 'Angle Min' is 'x'" in refusal(TOOLSTALK.replace("\n-1,", "\nx,"))


def finals(count, seed):
    random = np.random.default_rng(seed)
    torque, angle = random.normal(10, 0.1, count), random.normal(45, 4, count)
    return np.round([torque, angle, random.normal(1.5, 0.1, count), np.arange(count) * 30], 4)


@pytest.mark.parametrize("count", [12, 40, 500])
@pytest.mark.parametrize(
    ("header", "taken"),
    [
        ("Torque,Angle\n", [0, 1]),
        ("Final torque [Nm],Final angle [°]\n", [0, 1]),
        ("Torque,Angle,Time\n", [0, 1, 2]),
        ("Torque,Angle,Time\n", [0, 1, 3]),
        ("Torque,Time\n", [0, 2]),
        ("Torque,Time\n", [0, 3]),
        ("Y,X\n", [0, 1]),
        ("", [0, 1]),
    ],
)
def test_final_values_are_never_a_curve_and_no_option_is_suggested(header, taken, count):
    text = header + "".join(map(row, finals(count, seed=count)[taken].T))
    chosen = {"torque": "1", "angle" if 1 in taken else "time": "2"}
    for options in ({}, {"columns": chosen | {"id": ""}}, {"row_step": "1ms"}):
        (error,), notes = read(text, **options)
        assert "final values" in error.cause
        assert "--" not in f"{error}{notes}"


def test_noise_of_an_idle_tool_and_stale_first_rows_are_curves():
    noise = np.random.default_rng(0).normal(0.3, 0.01, COUNT)
    stale = np.concatenate([[5000, 5000], ANGLE[2:]])
    assert curves("torque,angle\n" + lines(noise, ANGLE))
    assert curves("torque,time\n" + lines(noise, TIME))
    assert curves("torque,angle\n" + lines(TORQUE[-12:], stale[:12]))


def test_no_column_is_suggested_where_none_could_serve():
    assert "--column" not in refusal("torque,limit\n" + lines(TORQUE, "3"))
