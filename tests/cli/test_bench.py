import json

import numpy as np
import pytest
from pytest import approx

from tqml.curve import Curve

M10 = ("--thread", "M10", "--bearing-diameter-mm", 14.6, "--hole-mm", 11)


@pytest.fixture
def bench(run):
    return lambda *words: json.loads(run("bench", *words, "--json").stdout)


def write(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.8g", ",", header=",".join(columns), comments="")
    return path


def rig(mu_thread=0.10, mu_bearing=0.18, count=400, noise=0.1):
    """An M10 bolt with prevailing torque and a dragging thrust bearing, tightened and released."""
    rng = np.random.default_rng(0)
    force_n = np.linspace(-5000, 30_000, count).clip(0)
    thread_nm = 2 + force_n * (1.5 / (2 * np.pi) + 0.577 * 9.026 * mu_thread) / 1000
    bearing_nm = 0.4 + force_n * mu_bearing * 6.4 / 1000
    torques = {"torque_nm": thread_nm + bearing_nm, "thread_torque_nm": thread_nm}
    torques["bearing_torque_nm"] = bearing_nm
    columns = {k: np.append(v + rng.normal(0, noise, count), [0, 0]) for k, v in torques.items()}
    return columns | {"force_n": np.append(force_n, [30_000, 30_000])}


@pytest.mark.parametrize("lacking", ["", "torque_nm", "thread_torque_nm", "bearing_torque_nm"])
def test_friction_is_split_and_free_of_offsets(bench, tmp_path, lacking):
    columns = {name: values for name, values in rig().items() if name != lacking}
    fits = bench("friction", write(tmp_path / "a.csv", **columns), *M10)["runs"][0]["fits"]
    expected = {"total": (0.1 * 5.208 + 0.18 * 6.4) / 11.608, "thread": 0.10, "bearing": 0.18}
    assert {part: fit["coefficient"] for part, fit in fits.items()} == approx(expected, rel=0.01)
    assert fits["total"]["intercept_nm"] == approx(2.4, abs=0.1)


def test_friction_leaves_out_a_pause_in_which_the_tool_lets_go(bench, tmp_path):
    columns = {
        name: np.insert(values, 250, np.full(300, values[250] * (name == "force_n")))
        for name, values in rig().items()
    }
    summary = bench("friction", write(tmp_path / "a.csv", **columns), *M10)["summary"]
    assert summary["thread_friction"]["mean"] == approx(0.1, rel=0.01)


def test_friction_scatter_and_plot_from_short_tables(bench, tmp_path):
    (runs := tmp_path / "runs").mkdir()
    for mu in (0.10, 0.12, 0.14):
        columns = rig(mu, mu, count=7, noise=0)
        write(runs / f"{mu}.csv", torque_nm=columns["torque_nm"], force_n=-columns["force_n"])
    summary = bench("friction", runs, *M10, "--plot", tmp_path / "a.svg")["summary"]
    expected = {"runs": 3, "mean": 0.12, "sd": 0.02, "min": 0.1, "max": 0.14}
    assert summary["total_friction"] == approx(expected, rel=0.002)
    assert "thread_friction" not in summary
    assert "0.120 ± 0.020" in (tmp_path / "a.svg").read_text()


def test_friction_takes_the_screw_from_the_joint_or_says_that_it_lacks_one(run, bench, tmp_path):
    path = write(tmp_path / "a.csv", **rig())
    spec = tmp_path / "j.toml"
    spec.write_text("screw = { thread = 'M10', bearing_diameter_mm = 14.6 }\nclamped.hole_mm = 11")
    run("joint", "set", "j", spec)
    assert bench("friction", path, "--joint", "j") == bench("friction", path, *M10)
    assert list(bench("friction", path)["summary"]) == ["torque_nm_per_n"]
    assert "--thread" in run("bench", "friction", path).stderr
    assert run("bench", "friction", path, "--thread", "M").exit_code == 2


def test_friction_leaves_out_saturation_and_refuses_wrong_units(run, bench, tmp_path):
    columns = rig()
    path = write(tmp_path / "a.csv", **columns | {"force_n": columns["force_n"].clip(0, 20_000)})
    assert bench("friction", path, *M10)["summary"]["thread_friction"]["mean"] == approx(
        0.1, rel=0.02
    )
    write(path, **columns | {"force_n": columns["force_n"] / 1000})
    result = run("bench", "friction", path, *M10)
    assert result.exit_code == 1
    assert "units" in result.stderr


def test_settling_between_a_tightening_and_a_loosening(run, bench, tmp_path):
    time_s = np.arange(0, 4000.0)
    held_n = 20_000 - 1500 * (1 - np.exp(-(time_s - 20).clip(0) / 300))
    force_n = held_n * np.interp(time_s, [10, 20, 3900, 3910], [0, 1, 1, 0])
    force_n += np.random.default_rng(0).normal(0, 10, len(time_s))
    path = write(tmp_path / "a$.csv", time_s=time_s, force_n=force_n)
    (spec := tmp_path / "j.toml").write_text("screw.thread = 'M6'\nstiffness.force_n_per_deg = 250")
    run("joint", "set", "j", spec)
    (found,) = bench("relaxation", path, "--joint", "j", "--plot", tmp_path / "a.png")["runs"]
    assert found["loss_share"] == approx(0.075, abs=0.001)
    assert found["course"]["law"] == "exponential"
    assert found["course"]["time_constant_s"] == approx(300, rel=0.03)
    assert found["settled_force_n"] == approx(18_500, abs=10)
    assert found["embedding_mm"] == approx(1500 / 90_000, rel=0.02)
    assert "loosened" in found["notes"][0]
    assert "7.5 % is lost" in run("bench", "relaxation", path).stdout


def test_creep_in_a_few_readings_is_not_said_to_settle(bench, tmp_path):
    time_s = np.array([0, 10, 60, 600, 3600, 86_400, 604_800])
    force_n = 900 - 30 * np.log1p(time_s / 5)
    (found,) = bench("relaxation", write(tmp_path / "a.csv", time_s=time_s, force_n=force_n))[
        "runs"
    ]
    assert found["course"]["law"] == "logarithmic"
    assert found["settled_force_n"] is None
    assert found["loss_n"] == approx(900 - force_n[-1])
    assert {loss["after_s"]: loss["force_n"] for loss in found["losses"]}[3600] == approx(
        force_n[4]
    )


def test_noise_is_no_loss_and_a_rising_force_no_relaxation(run, bench, tmp_path):
    time_s = np.arange(500.0)
    path = write(
        tmp_path / "a.csv", time_s=time_s, force_n=np.random.default_rng(0).normal(9e3, 20, 500)
    )
    (found,) = bench("relaxation", path)["runs"]
    assert found["course"] is None
    result = run("bench", "relaxation", write(path, time_s=time_s, force_n=time_s * 7))
    assert result.exit_code == 1
    assert "no relaxation" in result.stderr


def test_a_quick_first_loss_counts_and_a_clipped_one_is_refused(run, bench, tmp_path):
    time_s = np.arange(1000.0)
    force_n = np.minimum(time_s * 500, 5000 - 100 * np.log1p((time_s - 10).clip(0) / 0.5))
    force_n += np.random.default_rng(0).normal(0, 3, 1000)
    path = write(tmp_path / "a.csv", time_s=time_s, force_n=force_n)
    assert bench("relaxation", path)["runs"][0]["initial_force_n"] == approx(5000, abs=10)
    write(path, time_s=time_s, force_n=force_n.clip(0, 4450))
    assert "saturates at 4,450 N" in run("bench", "relaxation", path).stderr


def driven(path, seating_nm, failure_nm, after=0.2):
    angle = np.arange(0, 2200.0, 2)
    with path.open("a") as file:
        for number, (seat, fail) in enumerate(zip(seating_nm, failure_nm, strict=True)):
            torque = np.interp(angle, [0, 1500, 1700, 1800], [0.2 * seat, seat, fail, after * fail])
            stop = None if after else np.argmax(torque) + 1
            curve = Curve(torque_nm=torque[:stop], angle_deg=angle[:stop], id=f"{after}-{number}")
            file.write(json.dumps(curve.to_dict()) + "\n")
    return path


def test_a_torque_window(run, bench, tmp_path):
    seating, failure = np.random.default_rng(0).normal([0.6, 2.0], [0.04, 0.12], (20, 2)).T
    path = driven(tmp_path / "a.jsonl", seating, failure)
    study = bench("window", path, "--plot", tmp_path / "a.svg")
    assert study["seating_torque_nm"]["mean"] == approx(seating.mean(), rel=0.02)
    assert study["failure_torque_nm"]["sd"] == approx(failure.std(ddof=1), rel=0.001)
    assert study["ratio"] == approx(failure.mean() / seating.mean(), rel=0.02)
    low, high = seating.mean() + 3 * seating.std(ddof=1), failure.mean() - 3 * failure.std(ddof=1)
    expected = (low, high, (low + high) / 2, (high - low) / (high + low))
    assert tuple(study["window"].values()) == approx(expected, rel=0.02)
    assert "Seats all" in (tmp_path / "a.svg").read_text()
    assert bench("window", path, "--tool-tolerance", 0.5)["window"] is None

    result = run("bench", "window", driven(path, [0.6], [1.4], after=0))
    assert result.exit_code == 1
    assert "not driven to failure" in result.stderr
    assert study["finding"] in result.stdout


def test_no_safe_window_is_said_plainly(run, tmp_path):
    seating, failure = np.random.default_rng(0).normal([0.9, 1.4], [0.12, 0.15], (20, 2)).T
    result = run("bench", "window", driven(tmp_path / "a.jsonl", seating, failure))
    assert result.exit_code == 0
    assert "No safe window exists" in result.stdout


def test_two_curves_show_no_scatter(run, tmp_path):
    result = run("bench", "window", driven(tmp_path / "a.jsonl", [0.6, 0.6], [2, 2.1]))
    assert result.exit_code == 1
    assert "at least 3" in result.stderr
