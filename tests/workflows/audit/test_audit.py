import json
import shlex
import shutil
import tarfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import pyarrow.parquet
import pytest

from tests.audits import contents, section, shift, table, words, write_files, write_lines
from tqml import judging
from tqml.workflows.verdicts.ingest import Ingest


def assert_agrees(out, judged):
    rows = pyarrow.parquet.read_table(out / "verdicts.parquet").to_pylist()
    verdicts = [json.loads(line) for line in judged.stdout.splitlines()]
    for row, text, verdict in zip(rows, table(out / "verdicts.csv"), verdicts, strict=True):
        wanted = {name: verdict[name] for name in ("id", "joint", "verdict", "controller_result")}
        wanted |= verdict["features"] | {"reasons": " ".join(verdict["reasons"]) or None}
        wanted["defect"], wanted["defect_probability"] = _pair(verdict["defect"])
        wanted["anomaly_score"], wanted["anomaly_p_value"] = _pair(verdict["anomaly"])
        wanted["model_name"], wanted["model_version"] = _pair(verdict["model"])
        for name, estimate in verdict["estimates"].items():
            wanted[f"{name}_estimate"] = estimate and estimate["value"]
        assert {name: row[name] for name in wanted} == wanted
        assert {n: type(v)(text[n]) if text[n] else None for n, v in wanted.items()} == wanted


def _pair(part):
    return part.values() if part else (None, None)


@pytest.mark.parametrize("flags", [[], ["--joint", "lamp", "--model-version", "2"]])
def test_agrees_exactly_with_judge(run, trained, line, tmp_path, flags):
    common = [line, "--home", trained.home, *flags]

    result = run("audit", *common, "--out", tmp_path / "out")

    assert result.exit_code == 1
    assert "Judged 200 curves" in result.stdout
    assert_agrees(tmp_path / "out", run("judge", *common, "--json"))
    versions = {row["model_version"] for row in table(tmp_path / "out/verdicts.csv")[:150]}
    assert versions == {"2" if flags else "1"}


@pytest.mark.slow
def test_agrees_with_judge_on_real_curves(run, datasets, tmp_path):
    archive = datasets / "unfastening/curves.zip"

    assert run("audit", archive, "--out", tmp_path / "out").exit_code == 0

    assert len(table(tmp_path / "out/verdicts.csv")) == 966
    assert_agrees(tmp_path / "out", run("judge", archive, "--json"))


def test_each_input_is_judged_or_rejected_with_its_reason(run, line, tmp_path):
    result = run("audit", line, tmp_path / "absent.json", "--out", tmp_path / "out")

    judged, rejected = (table(tmp_path / "out" / name) for name in ("verdicts.csv", "rejected.csv"))
    sources = [row["source"] for row in judged + rejected]
    assert sorted(sources) == sorted(map(str, [*line.iterdir(), tmp_path / "absent.json"]))
    for row, cause in zip(rejected, ("cut off", "empty", "no such file"), strict=True):
        assert cause in row["reason"]
        assert row["reason"] in result.stderr
        assert row["reason"] in words(section(tmp_path / "out", "Rejected inputs"))


def test_a_fault_on_one_curve_rejects_only_that_curve(run, tmp_path, monkeypatch):
    curves, judge = shift(5), judging.judge
    monkeypatch.setattr(
        judging,
        "judge",
        lambda curve, *rest: 1 / 0 if curve.part_id == "P3" else judge(curve, *rest),
    )

    run(
        "audit",
        write_lines(tmp_path / "a.jsonl", curves),
        "--out",
        tmp_path / "out",
        "--workers",
        1,
    )

    [rejected] = table(tmp_path / "out/rejected.csv")
    assert rejected["source"].endswith("line 4")
    assert "ZeroDivisionError" in rejected["reason"]
    assert len(table(tmp_path / "out/verdicts.csv")) == 4


def test_nothing_to_judge_still_writes_every_file(run, tmp_path):
    (tmp_path / "empty").mkdir()

    assert run("audit", tmp_path / "empty", "--out", tmp_path / "out").exit_code == 1

    assert b"No curve could be judged" in contents(tmp_path / "out")["report.html"]
    assert pyarrow.parquet.read_table(tmp_path / "out/verdicts.parquet").num_rows == 0


def test_output_does_not_depend_on_the_workers(run, trained, line, expected, tmp_path):
    run("audit", line, "--out", tmp_path / "out", "--workers", 3, "--home", trained.home)

    assert contents(tmp_path / "out") == expected


def test_own_output_is_no_input(run, tmp_path):
    folder = write_files(tmp_path / "in", shift(3))

    for _ in range(2):
        assert run("audit", folder, "--out", folder).exit_code == 0
        assert len(table(folder / "verdicts.csv")) == 3


def test_fingerprint_follows_the_curves_and_not_their_packing(run, tmp_path):
    curves = shift(30)
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        archive.add(write_files(tmp_path / "files", curves), "files")
    write_lines(tmp_path / "reversed.jsonl", curves[::-1])
    curves[7].torque_nm[50] += 0.001
    write_lines(tmp_path / "changed.jsonl", curves)

    def fingerprint(name):
        assert run("audit", tmp_path / name, "--out", tmp_path / "out").exit_code == 0
        return words(section(tmp_path / "out", "To repeat")).split("Input fingerprint")[1][:64]

    assert fingerprint("files") == fingerprint("a.tar.gz") == fingerprint("reversed.jsonl")
    assert fingerprint("files") != fingerprint("changed.jsonl")


def repeat_command(out):
    return shlex.split(words(section(out, "To repeat")).partition("Command")[2])[1:]


def test_the_reports_command_repeats_the_audit(run, trained, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(line, "night shift")
    monkeypatch.setenv("TQML_HOME", str(trained.home))
    run("audit", "night shift", "--out", "first", "--model-version", "lamp=2")

    run(*repeat_command(tmp_path / "first"))

    assert contents(tmp_path / "audit") == contents(tmp_path / "first")


def test_worst_curves_of_a_trained_joint_lie_on_its_good_band(run, trained, tmp_path):
    path = write_lines(tmp_path / "bad.jsonl", shift(3, defect_rate=1, severity=1))

    for version, bands in (("1", 3), ("general", 0)):
        run("audit", path, "--out", tmp_path, "--model-version", version, "--home", trained.home)
        assert section(tmp_path, "The worst").count('<path class="good"') == bands


def test_general_model_can_be_chosen_over_the_champion(run, trained, line, tmp_path):
    run("audit", line, "--out", tmp_path, "--model-version", "general", "--home", trained.home)

    assert {row["model_name"] for row in table(tmp_path / "verdicts.csv")} == {"general"}


def test_stored_curves_get_the_verdicts_that_the_line_got(run, workspace, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    early, late = shift(25), shift(15, seed=2, joint="hinge") + shift(5, seed=3)
    ingest = Ingest(workspace)
    with closing(ingest.store):
        verdicts = [ingest.accept(curve) for curve in early]
        between = datetime.now(UTC).isoformat()
        verdicts += [ingest.accept(curve) for curve in late]

        def audited(*flags):
            assert run("audit", "--from-store", "--out", "out", *flags).exit_code == 0
            return [(row["id"], row["verdict"]) for row in table(tmp_path / "out/verdicts.csv")]

        given = [(verdict.id, verdict.verdict) for verdict in verdicts]
        assert audited("--until", between) == given[:25]
        assert audited("--since", between, "--joint", "lamp") == given[40:]
        assert audited() == given
        ingest.accept(shift(1, seed=4)[0])
    run(*repeat_command(tmp_path / "out"))
    assert contents(tmp_path / "audit") == contents(tmp_path / "out")


def test_a_stored_curve_without_a_time_counts_at_its_arrival(run, workspace, tmp_path):
    ingest = Ingest(workspace)
    with closing(ingest.store):
        ingest.accept(replace(shift(1)[0], recorded_at=None))
        arrival = ingest.store.find()[0].received_at.astimezone()

    run("audit", "--from-store", "--out", tmp_path / "out")

    assert f"tightened {arrival:%Y-%m-%d %H:%M}" in (tmp_path / "out/report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([], 2, "either PATH... or --from-store"),
        (["a.json", "--from-store"], 2, "either PATH... or --from-store"),
        (["a.json", "--since", "2026-01-01"], 2, "need --from-store"),
        (["a.json", "--workers", "2", "--scheduler", "unused"], 2, "cannot go with"),
        (["a.json", "--model-version", "1", "--model-version", "2"], 2, "two versions"),
        (["a.json", "--model-version", "lamp=7"], 1, "no model version '7'"),
        (["a.json", "--joint", "lamp", "--model-version", "7"], 1, "no model version '7'"),
        (["a.json"], 1, "a.json: no such file"),
        (["a.json", "--joint", "lmap"], 1, "'lmap' is not trained"),
        (["--from-store"], 1, "holds no curve"),
    ],
)
def test_what_cannot_be_done_is_said(run, tmp_path, flags, status, message):
    result = run("audit", "--out", tmp_path / "out", *flags)

    assert (result.exit_code, message in result.stderr) == (status, True)
    assert not list(tmp_path.glob("out/*"))


def test_a_mistyped_joint_is_told_and_a_mistyped_path_spares_the_former_audit(run, tmp_path):
    path, out = write_lines(tmp_path / "a.jsonl", shift(5)), tmp_path / "out"
    result = run("audit", path, "--joint", "lmap", "--out", out, "--workers", 1)
    assert "joint 'lmap' is not trained" in result.stderr
    before = contents(out)

    result = run("audit", tmp_path / "b.jsonl", "--out", out)

    assert result.exit_code == 1
    assert "b.jsonl: no such file" in result.stderr
    assert contents(out) == before
