import csv
import io
from contextlib import closing
from datetime import datetime

import openpyxl
import pytest
from python_calamine import CalamineWorkbook

import tqml
from tests.store.rows import judged
from tqml.errors import TooLargeError
from tqml.reports.export import xlsx
from tqml.store.database import Store
from tqml.store.joints import save_specification
from tqml.store.records import Query
from tqml.workflows.parts.actions import act_on_curve
from tqml.workflows.verdicts import export as exports

FORMULA = '=HYPERLINK("x")&<r>_x0041_'
BREAK = "low\r\nK0001/1 99\x0f\u2028K0001/1 98"


@pytest.fixture
def exported(workspace):
    with closing(Store(workspace)) as store:
        facts = {"part_id": "007", "tags": {"lot": "+1", "=key": "Größe"}}
        report = {"controller_result": "nok", "controller_report": {"reasons": [BREAK]}}
        _, without_curve = judged("3", joint="cover", verdict="nok", **report)
        later, *_ = store.add(
            [
                judged(FORMULA, recorded_at=datetime(2022, 3, 14, 6, 5), verdict="nok", **facts),
                judged("2", seed=1, recorded_at=datetime.fromisoformat("2022-03-13T06:00+01:00")),
                (None, without_curve),
            ]
        )
        act_on_curve(store, later.key, "reworked", "@me", "-new screw")

        def exported(format, with_samples=False, **filters):
            file = exports.export(
                workspace, store, Query(**filters), format, with_samples=with_samples
            )
            return b"".join(file.pieces)

        yield exported


def test_csv_has_a_row_for_each_tightening_and_no_formula(exported):
    rows = list(csv.DictReader(io.StringIO(exported("csv").decode("utf-8-sig"), newline="")))

    assert [row["id"] for row in rows] == ["2", f"'{FORMULA}", "3"]
    assert rows[0]["tightened_at_utc"] == "2022-03-13T05:00:00+00:00"
    assert float(rows[0]["peak_torque_nm"]) == judged(seed=1)[0].torque_nm.max()
    texts = [rows[1][name] for name in ("tag:lot", "tag:=key", "action", "action_by", "action_why")]
    assert texts == ["'+1", "Größe", "reworked", "'@me", "'-new screw"]
    assert rows[2]["controller_reasons"] == BREAK


def test_tqml_reads_its_csv_with_samples(exported, tmp_path):
    (file := tmp_path / "curves.csv").write_bytes(exported("csv", True, joint="lamp"))

    first, second = tqml.read_curves(file)

    assert (first.id, first.joint, first.recorded_at.hour, second.part_id) == (
        "2",
        "lamp",
        6,
        "007",
    )
    assert first.digest() == judged(seed=1)[0].digest()
    assert second.tags["=key"] == "Größe"


def test_a_workbook_holds_text_numbers_and_times_as_such(exported):
    data = exported("xlsx", True)
    book = openpyxl.load_workbook(io.BytesIO(data))
    heads, _, cells, _ = book["Verdicts"].iter_rows()
    row = {head.value: cell for head, cell in zip(heads, cells, strict=True)}

    assert {cell.data_type for cell in (*heads, row["id"], row["tag:lot"])} == {"s"}
    assert (row["part_id"].value, row["key"].value) == ("007", 1)
    assert row["tightened_at_utc"].value == datetime(2022, 3, 14, 6, 5)
    assert book["Samples"].max_row == 1 + 200 + 200 + 1
    second_reader = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_index(0)
    assert second_reader.to_python()[2][1] == FORMULA


def test_rows_past_a_sheets_end_go_on_in_the_next(exported, monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_SHEET_ROWS", 201)

    book = openpyxl.load_workbook(io.BytesIO(exported("xlsx", True, joint="lamp")))

    assert {s.title: s.max_row for s in book} == {"Verdicts": 3, "Samples": 201, "Samples 2": 201}


def test_aqdefreader_reads_the_qdas_file(exported, workspace, tmp_path):
    from aqdefreader import read_dfq_file

    save_specification(workspace, "lamp", "[limits]\npeak_torque_nm = {min = 0.5, max = 1.5}")
    (file := tmp_path / "verdicts.dfq").write_bytes(exported("dfq", True))

    [part] = read_dfq_file(file).get_parts()

    found = {c.get_data("K2002").partition(" (")[0]: c for c in part.get_characteristics()}
    values = {name: [float(m.value) for m in c.get_measurements()] for name, c in found.items()}
    assert file.read_text("utf-8-sig").startswith(f"K0100 {len(found)}\n")
    assert len(values["cover: Peak torque"]) == 1  # the controller's reason added none
    assert (values["lamp: Verdict"], values["cover: Verdict"]) == ([0, 2], [2])
    assert values["lamp: Torque samples"][:200] == judged(seed=1)[0].torque_nm.tolist()
    peak = found["lamp: Peak torque"]
    assert [peak.get_data(key) for key in ("K2110", "K2111", "K2142")] == ["0.5", "1.5", "Nm"]
    assert peak.get_measurements()[1].datetime == datetime(2022, 3, 14, 6, 5)
    assert exported("dfq", id="2").isascii()


def test_an_empty_selection_is_an_empty_file_and_a_huge_one_is_refused(exported, monkeypatch):
    assert exported("csv", joint="none").count(b"\n") == 1
    assert openpyxl.load_workbook(io.BytesIO(exported("xlsx", joint="none"))).active.max_row == 1
    assert exported("dfq", joint="none").startswith(b"K0100 0\r\n")
    monkeypatch.setattr(exports, "MAX_WITH_SAMPLES", 2)
    with pytest.raises(TooLargeError, match="with samples takes 2 tightenings"):
        exported("csv", True)
