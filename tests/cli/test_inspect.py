import json

from tests.readers.samples import HEADER, TORQUE, lines


def test_it_says_what_was_taken_and_goes_on_after_a_bad_file(run, tmp_path):
    (tmp_path / "a.csv").write_text("")
    (tmp_path / "b.csv").write_text(
        "Zeit [s];Winkel [°];Moment [Ncm]\n" + lines(separator=";"), "utf-8"
    )
    result = run("inspect", tmp_path)
    assert result.exit_code == 1
    assert result.stdout.startswith("b.csv: 60 samples")
    assert "a.csv: the file is empty" in result.stderr
    assert "torque from 'Moment [Ncm]' in N·cm" in result.stderr


def test_options_name_columns_and_units(run, tmp_path):
    (path := tmp_path / "a.txt").write_text(lines(separator="\t"))
    flags = ["--column", "torque=3", "--column", "angle=2", "--unit", "torque=kNm"]
    result = run("inspect", path, *flags, "--separator", "tab", "--json")
    summary = json.loads(result.stdout)
    assert (summary["torque_nm"]["max"], summary["time_s"]) == (TORQUE.max() * 1000, None)
    assert "angle has no unit" in result.stderr


def test_wrong_options_are_wrong_usage(run, tmp_path):
    for flag, value in [("--unit", "torque=kN"), ("--column", "M1"), ("--encoding", "klingon")]:
        assert run("inspect", tmp_path, flag, value).exit_code == 2


def test_it_shows_how_labels_join(run, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(f"{HEADER}\n{lines()}")
    (labels := tmp_path / "truth.csv").write_text("file_name,label\na.csv,ok\nz.csv,ok\n")
    result = run("inspect", tmp_path, "--labels", labels)
    assert result.exit_code == 0
    assert "1 label matches no curve: 'z.csv'\n1 curve has no label: 'b.csv'" in result.stderr


def test_commands_that_need_no_workspace_take_home_too(run, tmp_path):
    (path := tmp_path / "a.csv").write_text(f"{HEADER}\n{lines()}")
    home = ("--home", tmp_path / "unused")
    assert run("inspect", path, *home).exit_code == 0
    assert run("controller", "simulate", "--fault", "list", *home).exit_code == 0
    assert "a port goes in --port" in run("controller", "check", "127.0.0.1:1 x", *home).stderr
    assert "no such file" in run("bench", "window", tmp_path / "b.csv", *home).stderr
    assert not home[1].exists()
