"""``tqml train``, from files and from the store. Curves are simulated unless a test says not."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

from tests.trained import JOINT, curves, hurry, objects, send, write
from tqml.registry.client import connect
from tqml.simulation import simulate


@pytest.fixture(autouse=True)
def _hurried(request, monkeypatch):
    if "trained" in request.fixturenames:  # shared, so it must be made in full
        request.getfixturevalue("trained")
    hurry(monkeypatch)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """60 curves of 30 parts; a third are of the plant's class "Zäh / hart"."""
    monkeypatch.chdir(tmp_path)
    made = [*simulate("bolt", 40, seed=5), *simulate("bolt", 20, seed=6, defect="high_friction")]
    write(Path("curves.jsonl"), [curve for curve, _ in made])
    with Path("labels.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["id", "state", "force_n", "part", "remark"])
        for number, (curve, truth) in enumerate(made):
            state = "Zäh / hart" if truth.defect else "OK"
            table.writerow([curve.id, state, truth.clamp_force_n, number % 30, ""])
        table.writerow(["lost", "OK", 1, 0, ""])


@pytest.mark.slow
def test_labels_and_estimates_are_learnt_validated_and_logged(files, run, workspace):
    columns = "--label-column", "state", "--estimate", "force_n", "--group-column", "part"
    result = run("train", "curves.jsonl", "--joint", "m5", "--labels", "labels.csv", *columns)

    assert result.exit_code == 0, result.output
    assert "version 1 of m5 on 60 curves" in result.stdout and "champion" in result.stdout
    assert "lost" in result.stdout  # the label that has no curve
    last = objects(run("judge", "curves.jsonl", "--joint", "m5", "--json"))[-1]
    assert last["model"] == {"name": "m5", "version": "1"}
    assert last["label"]["name"] == "Zäh / hart" and last["verdict"] != "ok"
    assert last["estimates"]["force_n"]["low"] < last["estimates"]["force_n"]["high"]
    with connect(workspace) as client:
        logged = client.get_run(client.get_model_version_by_alias("m5", "champion").run_id)
        matrix = Path(client.download_artifacts(logged.info.run_id, "confusion_matrix.csv", "."))
    assert logged.info.status == "FINISHED" and logged.data.metrics["macro_f1"] > 0.8
    assert logged.data.params["group_column"] == "part" and logged.data.params["data_fingerprint"]
    _, *rows = csv.reader(matrix.read_text("utf-8").splitlines())
    assert {row[0]: sum(map(int, row[1:])) for row in rows} == {
        "true ok": 40,
        "true Zäh / hart": 20,
    }
    assert not Path("mlruns").exists() and not list(workspace.home.rglob("*.pkl"))

    run("train", write(Path("plain.jsonl"), curves(30, seed=7)), "--joint", "m5")
    assert "does not estimate force_n" in run("models", "promote", "--joint", "m5").stderr


def test_a_bad_file_is_named_and_the_rest_trains_a_version_that_waits(trained, run, tmp_path):
    folder = tmp_path / "shift"
    folder.mkdir()
    write(folder / "good.jsonl", curves(30, seed=7))
    (folder / "cut.json").write_text('{"torque_nm": [1, 2')

    result = run("train", folder, "--joint", JOINT, "--false-alarm-rate", "0.05", "--json")

    [made] = objects(result, status=1)
    assert "cut.json" in result.stderr
    assert (made["version"], made["champion"], made["curves"]) == ("4", "1", 30)
    newest, *older = objects(run("models", "list", "--json"))
    assert newest["params"]["false_alarm_rate"] == "0.05"
    assert len({v["params"]["data_fingerprint"] for v in [newest, *older]}) == 4


def test_any_name_can_be_a_joint(run, tmp_path, workspace):
    joint = '../up/a:b?c%20 it\'s "A" & <b> 100%'
    path = write(tmp_path / "curves.jsonl", curves(30, seed=7))

    objects(run("train", path, "--joint", joint, "--json"))

    [version] = objects(run("models", "list", "--joint", joint, "--json"))
    assert (version["joint"], version["is_champion"]) == (joint, True)
    assert objects(run("judge", path, "--joint", joint, "--json"))[0]["model"]["name"] == joint
    assert set(tmp_path.iterdir()) == {path, workspace.home}


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("", 2, "--from-store"),
        ("curves.jsonl --from-store", 2, "cannot go with --from-store"),
        ("curves.jsonl --since 2026-01-01", 2, "needs --from-store"),
        ("--from-store --since yesterday", 2, "yesterday"),
        ("curves.jsonl --estimate force_n", 2, "needs --labels"),
        ("curves.jsonl --false-alarm-rate 0", 2, "between 0 and 0.5"),
        ("curves.jsonl --false-alarm-rate nan", 2, "between 0 and 0.5"),
        ("curves.jsonl --labels labels.csv", 2, "state"),
        ("curves.jsonl --labels labels.csv --label-column stat", 2, "state"),
        ("curves.jsonl --labels labels.csv --estimate part --group-column part", 2, "both"),
        ("curves.jsonl --labels labels.csv --estimate state", 1, "number"),
        ("curves.jsonl --labels labels.csv --label-column remark", 1, "blank"),
        ("curves.jsonl --labels absent.csv", 1, "absent.csv"),
        ("absent.jsonl", 1, "absent.jsonl"),
        ("--from-store", 1, "no curves of joint"),
    ],
)
def test_what_cannot_be_trained_on_is_told_and_nothing_is_registered(
    words, status, cause, files, run
):
    result = run("train", "--joint", "m5", *words.split())

    assert result.exit_code == status and cause in result.stderr
    assert objects(run("models", "list", "--json")) == []


def test_a_few_curves_give_a_provisional_baseline_and_too_few_are_refused(run, tmp_path):
    few, too_few = (
        run("train", write(tmp_path / "few.jsonl", curves(n, seed=7)), "--joint", JOINT)
        for n in (5, 4)
    )

    assert few.exit_code == 0 and "provisional" in few.stdout and "promised_" not in few.stdout
    assert too_few.exit_code == 1 and "takes 5" in too_few.stderr and "are 4" in too_few.stderr


def test_from_the_store_labels_are_learnt_and_whole_parts_held_back(trained, run, tmp_path):
    good = [replace(c, part_id=f"P{i // 2}") for i, c in enumerate(curves(80, seed=8))]
    send(trained, good)
    send(trained, curves(18, seed=9, defect="cross_threading", severity=0.9), label="crooked")
    send(trained, curves(5, seed=10, defect="stripped_thread", severity=1))

    [made] = objects(run("train", "--from-store", "--joint", JOINT, "--json"))

    assert made["champion"] == "1" and set(made["confusion"]["names"]) == {"ok", "crooked"}
    assert "have no label" in " ".join(made["notes"])
    [found] = objects(run("models", "compare", "--joint", JOINT, "--json"))
    assert found["good"] >= 38 and found["defects"] >= 6 + 5
    # Had a part been split, its held-back curve would be left out as well.
    # Only a good curve that was judged nok is neither trained on nor held back with its part.
    verdicts = objects(run("judge", write(tmp_path / "good.jsonl", good), "--json"))
    assert 0 <= found["left_out"] - made["curves"] <= sum(v["verdict"] == "nok" for v in verdicts)


def test_a_period_without_curves_is_refused(trained, run):
    send(trained, curves(2, seed=8))

    result = run("train", "--from-store", "--joint", JOINT, "--until", "2001-01-01")

    assert result.exit_code == 1 and "in that period" in result.stderr
