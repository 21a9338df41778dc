import json
import subprocess
import sys

import pytest

import tqml
from tests.shapes import GOOD, drawn

STRIPPED = [(0, 1), (1080, 1), (1140, 7), (1160, 7.2), (1280, 2), (2000, 1.2)]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "curves").mkdir()
    (folder / "a.json").write_text(json.dumps(drawn(GOOD).to_dict()))
    (folder / "b.json").write_text(json.dumps(drawn(STRIPPED, id="[red]$x^$").to_dict()))
    return folder


def test_a_person_can_read_the_verdicts_and_see_them(run, folder, tmp_path):
    result = run("judge", folder, "--plot", tmp_path / "plot.png")

    assert result.exit_code == 0
    assert "OK  a.json" in result.stdout and "Seats at 1,080°" in result.stdout
    assert "NOK stripped_thread" in result.stdout and "[red]$x^$" in result.stdout
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_json_lines_equal_the_librarys_verdicts_and_nothing_is_stored(run, folder, workspace):
    lines = run("judge", folder, "--json").stdout.splitlines()

    assert list(map(json.loads, lines)) == [
        tqml.judge(c).to_dict() for c in tqml.read_curves(folder)
    ]
    assert not workspace.home.exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ('{"torque_nm": [1, 2', "cut off"),
        (json.dumps({"torque_nm": [1, 2], "angle_deg": [1, 2]}), "too short"),
        (json.dumps({"torque_nm": [0] * 50, "angle_deg": [*range(50)]}), "all zeros"),
        (json.dumps({"torque_nm": [*range(50)], "angle_deg": [*range(49)]}), "unequal lengths"),
        (json.dumps({"torque_nm": [float("nan")] * 50, "time_s": [*range(50)]}), "NaN"),
    ],
)
def test_unusable_input_is_named_and_the_rest_goes_on(run, folder, text, cause):
    (folder / "0.json").write_text(text)

    result = run("judge", folder, "--json")

    assert result.exit_code == 1
    assert "0.json" in result.stderr and cause in result.stderr
    assert len(result.stdout.splitlines()) == 2


def test_a_plot_of_an_unknown_kind_is_wrong_usage(run, folder):
    result = run("judge", folder, "--plot", "plot.docx")

    assert (result.exit_code, result.stdout) == (2, "")


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "tqml", "--help"]

    result = subprocess.run(command, capture_output=True, text=True, check=True)

    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"mlflow", "xgboost", "pandas", "numpy", "numba", "sklearn"}


def test_tags_are_shown_and_a_nok_without_a_curve_is_still_nok(run, tmp_path):
    facts = {"part_id": "A17", "tags": {"lot": "[b]7"}, "controller_result": "nok"}
    report = {"controller_report": {"reasons": ["Torque too low"]}}
    samples = {"torque_nm": [0, 0], "angle_deg": [0, 1]}
    (file := tmp_path / "a.json").write_text(json.dumps(facts | report | samples))

    shown, as_json = run("judge", file), run("judge", file, "--json")

    assert "NOK  a.json" in shown.stdout and "part A17, lot [b]7" in shown.stdout
    assert shown.stdout.count("Torque too low") == 1
    verdict = json.loads(as_json.stdout)
    assert [finding["kind"] for finding in verdict["findings"]] == ["controller_nok", "no_curve"]
    assert (verdict["verdict"], as_json.exit_code) == ("nok", 1)
