"""``tqml monitor``. Curves are simulated unless a test says not."""

import csv
from pathlib import Path

import pytest

import tqml
from tests.trained import JOINT, NEW_LOT, curves, hurry, objects, send, write


def test_files_and_the_store_tell_the_same_drift(trained, run, tmp_path):
    some = curves(50, seed=20) + curves(20, seed=21, design=NEW_LOT)
    send(trained, some)

    [stored] = objects(run("monitor", "--json"))
    [read] = objects(run("monitor", write(tmp_path / "shift.jsonl", some), "--json"))

    alarm = stored["drift"]["alarm"]
    assert 50 < alarm["key"] <= 60 and abs(alarm["since_key"] - 51) <= 4
    assert "Clamping gradient rose" in alarm["message"] and "friction" in alarm["hint"]
    assert read["drift"]["alarm"]["key"] == alarm["key"]
    assert len(read["drift"]["past"]) == len(stored["drift"]["past"]) == 1
    assert alarm["message"] in run("monitor").stdout


def test_charts_take_their_limits_from_the_baseline_and_the_specification(trained, run, tmp_path):
    (tmp_path / "lamp.toml").write_text("[limits]\nfinal_torque_nm = {min = 1, max = 90}\n")
    assert run("joint", "set", JOINT, tmp_path / "lamp.toml").exit_code == 0
    send(trained, curves(40, seed=20) + curves(10, seed=21, design=NEW_LOT))

    charts = {c["name"]: c for c in objects(run("monitor", "--json"))[0]["charts"]}

    gradient, final = charts["clamping_gradient_nm_per_deg"], charts["final_torque_nm"]
    outside = [point["outside"] for point in gradient["points"]]
    assert gradient["from_baseline"] and sum(outside[:40]) <= 2 and sum(outside[40:]) >= 7
    assert final["limits"] == [1, 90] and final["capability"]["cpk"] > 1
    assert gradient["capability"]["cpk"] is None


def test_without_a_baseline_or_curves_it_says_so(workspace, run):
    assert "No curve is stored" in run("monitor").stderr
    assert run("monitor", "--joint", JOINT).exit_code == 1
    send(workspace, curves(3, seed=20))
    assert "no baseline" in run("monitor").stdout


@pytest.mark.slow
def test_real_reused_holes_raise_the_alarm_within_ten_curves(datasets, run, tmp_path, monkeypatch):
    hurry(monkeypatch)
    folder = datasets / "pyscrew-s01"
    with (folder / "labels.csv").open() as file:
        facts = {row["file_name"]: row for row in csv.DictReader(file)}
    every = [(facts[Path(c.file_name).name], c) for c in tqml.read_curves(folder / "curves.zip")]

    def file(usage, folds):
        chosen = [c for fact, c in every if fact["usage"] == usage and fact["fold"] in folds]
        return write(tmp_path / f"{usage}-{folds}.jsonl", chosen)

    objects(run("train", file("0", "012"), "--joint", "s01", "--json"))
    [found] = objects(run("monitor", file("0", "34"), file("1", "34"), "--joint", "s01", "--json"))

    first = found["drift"]["past"][-1]
    assert 60 < first["key"] <= 70
    assert "holes used before" in first["hint"]
