import json
from pathlib import Path

import pytest
from pytest import approx

from tqml.simulation import simulate

MODELS = Path(__file__).parents[2] / "models"
FLANGE = MODELS / "m10-flange.toml"


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "joint.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def check(run, toml):
    return lambda text: json.loads(run("joint", "check", toml(text), "--json").stdout)


def curves_file(path, kind, count, **options):
    runs = list(simulate(kind, count, **options))
    path.write_text("".join(json.dumps(curve.to_dict()) + "\n" for curve, _ in runs))
    return runs


def test_set_show_list_and_unset(run):
    name = "../Lampe [links]/1"
    assert run("joint", "set", name, FLANGE).exit_code == 0
    assert run("joint", "show", name).stdout == FLANGE.read_text()
    assert (
        json.loads(run("joint", "show", name, "--json").stdout)["spec"]["screw"]["thread"] == "M10"
    )
    assert name in run("joint", "list").stdout
    assert run("joint", "check", name).stdout == run("joint", "check", FLANGE).stdout
    assert run("joint", "unset", name, "calibration").exit_code == 1
    assert run("joint", "unset", name, "specification").exit_code == 0
    assert json.loads(run("joint", "list", "--json").stdout) == []
    assert run("joint", "show", name).exit_code == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(run, toml, encoding):
    run(
        "joint",
        "set",
        "j",
        toml('description = "Gehäuse"\r\n[screw]\r\nproperty_class = 8.8', encoding),
    )
    spec = json.loads(run("joint", "show", "j", "--json").stdout)["spec"]
    assert spec == {"description": "Gehäuse", "screw": {"property_class": "8.8"}}


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[scerw]", "'scerw' (did you mean 'screw'?)"),
        ("[screw]\nthraed = 'M5'", "screw.thraed"),
        ("[screw]\ntorque_nm = 5", "belongs under [target]"),
        ("[limits]\npeak_torqe_nm = { max = 2 }", "did you mean 'peak_torque_nm'"),
        ("[limits]\npeak_torque_nm = { mx = 2 }", "did you mean 'max'"),
        ("[limits]\npeak_torque_nm = { min = 3, max = 2 }", "above max"),
        ("[limits]\npeak_torque_nm = 2", "must be a table"),
        ("[friction]\ncoating = 'zink'", "'zink'"),
        ("[friction]\ntotal = [0.2, 0.1]", "friction.total"),
        ("[target]\ntorque_nm = nan", "target.torque_nm"),
        ("[target]\ntorque_nm = 1,4", "line 2"),
        ("[screw]\nthread = 'M10'\n[clamped]\nhole_mm = 8", "clamped.hole_mm"),
        pytest.param("#" * 200_000, "at most", id="huge"),
    ],
)
def test_a_mistake_is_refused_by_name_and_changes_nothing(run, toml, text, named):
    run("joint", "set", "j", FLANGE)
    result = run("joint", "set", "j", toml(text))
    assert result.exit_code == 1
    assert "joint.toml" in result.stderr
    assert named in result.stderr
    assert run("joint", "show", "j").stdout == FLANGE.read_text()


def test_a_damaged_or_newer_file_is_told(run, workspace):
    run("joint", "set", "j", FLANGE)
    (path,) = (workspace.home / "joints").iterdir()
    for content, cause in (('{"format": 1, "to', "damaged"), ('{"format": 99}', "newer tqml")):
        path.write_text(content)
        assert cause in run("joint", "show", "j").stderr


def test_limits_act_in_verdicts(run, toml, tmp_path):
    curves_file(path := tmp_path / "a.jsonl", "bolt", 1)
    for highest, expected in ((25, "ok"), (15, "nok")):
        run("joint", "set", "j", toml(f"limits.peak_torque_nm.max = {highest}"))
        verdict = json.loads(run("judge", path, "--joint", "j", "--json").stdout)
        assert verdict["verdict"] == expected
    assert "upper limit of 15 N·m" in verdict["reasons"][0]


def test_a_limit_that_cannot_be_met_is_warned_of(run, toml):
    assert "every curve" in run("joint", "set", "j", toml("limits.nut_factor.max = 1")).stderr


@pytest.mark.parametrize("path", sorted(MODELS.glob("m[0-9]*.toml")), ids=lambda path: path.stem)
def test_example_bolts_are_safe(run, path):
    result = json.loads(run("joint", "check", path, "--json").stdout)
    assert result["passed"]
    assert result["diagram"]
    assert not result["unchecked"]


def test_the_example_boss_yields_at_its_bore(run):
    result = json.loads(run("joint", "check", MODELS / "polycarbonate-boss.toml", "--json").stdout)
    assert [name for name, found in result["safety"].items() if not found["passed"]] == [
        "boss_hoop"
    ]
    assert result["safety"]["boss_hoop"]["factor"] == approx(66 / 92.8, abs=0.001)


def test_check_gives_the_published_m5_torques(check):
    text = (MODELS / "m5-zinc-oiled.toml").read_text().replace("= 9000", "= 17300")
    result = check(text)
    assert result["torque_for_target_nm"] == approx({"min": 12.48, "max": 20.38}, abs=0.01)
    assert not result["safety"]["static"]["passed"]


def test_check_against_a_hand_calculation(check):
    result = check("""
        screw = { thread = "M10", property_class = "8.8", bearing_diameter_mm = 14.6 }
        clamped = { hole_mm = 11, embedding_mm = 0.005, allowed_pressure_mpa = 500 }
        stiffness = { screw_n_per_mm = 250e3, clamped_n_per_mm = 1e6 }
        friction = { total = [0.1, 0.2], interface = 0.3 }
        load = { axial_n = 5000, pulsating = true, transverse_n = 3000 }
        target = { torque_nm = 42, prevailing_torque_nm = 2 }
    """)
    low_n, high_n = 40 / 2.577e-3, 40 / 1.4045e-3
    assert result["preload_n"] == approx({"min": low_n, "max": high_n}, rel=0.001)
    assert result["embedding_loss_n"] == approx(1000)
    expected = {
        "static": 640
        / ((high_n + 1000) ** 2 / 57.99**2 + 3 * (0.7645 * high_n / 166.1) ** 2) ** 0.5,
        "fatigue": 50 / (500 / 57.99),
        "opening": (low_n - 1000) / 4000,
        "slip": 0.3 * (low_n - 5000) / 3000,
        "bearing_pressure": 500 * 72.38 / (high_n + 1000),
    }
    assert {k: v["factor"] for k, v in result["safety"].items()} == approx(expected, rel=0.002)
    assert result["unchecked"] == {"thread_pressure": "nut.engaged_mm"}
    assert not result["passed"]


def test_check_of_a_bare_bolt_and_of_one_tightened_into_yield(check):
    bolt = 'screw = { thread = "M12", property_class = "8.8" }\nfriction.total = [0.14, 0.2]\n'
    elastic, plastic = check(bolt), check(bolt + "target.into_yield = true")
    assert elastic["preload_n"]["max"] == approx(41_900, rel=0.01)  # Bossard's example
    assert "clamped.hole_mm = 13.2" in elastic["assumptions"]
    assert plastic["preload_n"]["min"] > 0.95 * elastic["preload_n"]["max"]
    assert "static" not in plastic["safety"]


def test_check_draws_the_diagram_or_says_what_it_needs(run, toml, tmp_path):
    picture = tmp_path / "a.svg"
    assert run("joint", "check", FLANGE, "--plot", picture).exit_code == 0
    assert "Axial load, 9,000 N" in picture.read_text()
    result = run("joint", "check", MODELS / "polycarbonate-boss.toml", "--plot", picture)
    assert "stiffness.screw_n_per_mm" in result.stderr
    assert "screw.thread" in run("joint", "check", toml("")).stderr


def test_calibrate_then_judge(run, workspace, tmp_path):
    from tqml.registry.client import connect

    curves_file(rig := tmp_path / "rig.jsonl", "soft", 6, with_force=True)
    ((_, truth),) = curves_file(line := tmp_path / "line.jsonl", "soft", 1, seed=1)
    assert run("calibrate", line, "--joint", "j").exit_code == 1
    assert run("joint", "show", "j").exit_code == 1

    result = run("calibrate", rig, line, "--joint", "j", "--json")
    assert result.exit_code == 1
    assert "no measured force" in result.stderr
    with connect(workspace) as client:
        logged = client.get_run(json.loads(result.stdout)["run_id"]).data.metrics
    assert logged["runs"] == 6
    assert 0 < logged["held_out_error"] < 0.1
    assert "Calibrated on 6 runs" in run("joint", "show", "j").stdout

    run("joint", "set", "j", MODELS / "m5-zinc-dry.toml")  # leaves the calibration alone
    found = json.loads(run("judge", line, "--joint", "j", "--json").stdout)["estimates"]
    assert found["clamp_force_n"]["low"] < truth.clamp_force_n < found["clamp_force_n"]["high"]
    assert found["nut_factor"]["method"] == "torque and angle, calibrated on 6 runs"
