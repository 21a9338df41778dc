"""What an audit concludes, and what it shows of people's work. The curves are simulated."""

import json
from contextlib import closing
from dataclasses import replace

import pytest

from tests.audits import cells, section, shift, table, words, write_lines
from tqml import judging
from tqml.controller_report import ControllerReport
from tqml.readers import NoCurveError
from tqml.store.records import Query
from tqml.workflows.audit import audit
from tqml.workflows.parts.actions import act_on_curve, act_on_part
from tqml.workflows.verdicts.ingest import Ingest


def stripped(count):
    return shift(count, seed=5, defect="stripped_thread", defect_rate=1, severity=1)


def held(out):
    return [row[0] for row in cells(section(out, "Parts to hold"))[1:]]


@pytest.fixture
def ingest(workspace):
    with closing((made := Ingest(workspace)).store):
        yield made


def test_a_report_begins_with_the_parts_to_hold_and_gives_the_evidence(workspace, tmp_path):
    report = ControllerReport(reasons=("torque too low",))
    bad = [
        replace(c, part_id=part, tags={"lot": "=7"}, controller_report=report)
        for c, part in zip(stripped(3), ("B", "B", None), strict=True)
    ]
    path = write_lines(tmp_path / "a.jsonl", shift(4, defect_rate=0) + bad)

    audit(workspace, [path], out := tmp_path / "out", workers=1)

    assert "Hold 1 part and the parts of 1 tightening with no" in words(section(out, "Conclusion"))
    assert held(out) == ["B", "No part id"]
    rows = table(out / "verdicts.csv")
    assert [row["hold"] for row in rows] == [""] * 4 + ["yes"] * 3
    assert (rows[-1]["tag:lot"], rows[-1]["controller_reasons"]) == ("'=7", "torque too low")
    assert any(finding["value"] for finding in json.loads(rows[-1]["findings"]))
    _, *listed = cells(section(out, "Each defect"))
    assert len(listed) == 3
    for _, place, _, why in listed:
        assert "lot =7" in place and why.startswith("Stripped thread, ") and "torque too low" in why


def test_a_nok_counts_even_if_nothing_can_be_checked(run, tmp_path, monkeypatch):
    monkeypatch.setattr(judging, "judge", lambda curve, *_: curve.id and 1 / 0)
    path = write_lines(tmp_path / "a.jsonl", [replace(stripped(1)[0], controller_result="nok")])
    with path.open("a") as file:
        for result in ("nok", "ok"):
            empty = {"part_id": result, "controller_result": result, "torque_nm": [], "time_s": []}
            print(json.dumps(empty), file=file)

    result = run("audit", path, "--out", out := tmp_path / "out", "--workers", 1)

    assert result.exit_code == 1 and len(table(out / "rejected.csv")) == 3
    assert [row["verdict"] for row in table(out / "verdicts.csv")] == ["nok", "nok"]
    assert held(out) == ["P0", "nok"]


def test_labels_actions_and_repeats_are_shown_and_decide_the_holds(workspace, ingest, tmp_path):
    parts = ("open", "reworked", "repeated", "repeated", "labelled", "scrapped", "good")
    curves = [
        replace(curve, id=str(n), part_id=part, recorded_at=None, tags={"position": "1"})
        for n, (curve, part) in enumerate(
            zip(stripped(3) + shift(4, defect_rate=0), parts, strict=True)
        )
    ]
    keys = [receipt.key for receipt in ingest.accept_all(curves)]
    ingest.accept(NoCurveError("it was lost", part_id="no curve", controller_result="nok"))
    act_on_curve(ingest.store, keys[1], "reworked", "Ann", "New <b>screw</b>")
    act_on_part(ingest.store, "scrapped", "scrapped", "Bo", "It fell")
    ingest.store.label(keys[4], "burr", "Ann")

    audit(workspace, Query(), out := tmp_path / "out", workers=1)

    assert held(out) == ["open", "no curve", "labelled"]
    shown = words(section(out, "Labels and actions"))
    for text in ("Reworked by Ann", "New <b>screw</b>", "Scrapped by Bo", "Labelled “burr”"):
        assert text in shown
    rows = table(out / "verdicts.csv")
    assert (rows[1]["action"], rows[4]["human_label"]) == ("reworked", "burr")


def test_stored_curves_are_chosen_as_in_the_api(run, ingest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curves = [replace(c, tags={"lot": str(n % 2)}) for n, c in enumerate(shift(8, defect_rate=0))]
    ingest.accept_all([*curves, replace(stripped(1)[0], tags={"lot": "1"})])

    def audited(*flags):
        assert run("audit", "--from-store", "--out", "out", "--workers", 1, *flags).exit_code == 0
        return [row["part_id"] for row in table(tmp_path / "out/verdicts.csv")]

    assert audited("--recorded-since", "2026-03-02T06:06Z") == ["P6", "P7"]
    assert audited("--tag", "lot=1", "--filter", "verdict=ok") == ["P1", "P3", "P5", "P7"]
    assert "--tag lot=1 --filter verdict=ok" in words(section(tmp_path / "out", "To repeat"))
