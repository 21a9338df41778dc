import csv
import json
import math
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from tqml.errors import UsageError
from tqml.readers import curve_from_json
from tqml.simulation import KINDS, PRESETS, defects_of, random_design, simulate
from tqml.verdict import DEFECTS


def mean_of(field, design, **options):
    return np.mean([getattr(truth, field) for _, truth in simulate(design, 30, **options)])


def rundown_of(curve):
    """Return torque at each degree from 200 to 1,279: three turns clear of the speed changes."""
    return np.interp(np.arange(200, 1280), np.maximum.accumulate(curve.angle_deg), curve.torque_nm)


def amplitude(torque, period_deg):
    x = np.arange(len(torque))
    rest = torque - np.polyval(np.polyfit(x, torque, 1), x)
    return 2 * abs(np.mean(rest * np.exp(2j * np.pi * x / period_deg)))


def test_a_seed_fixes_the_curves():
    def digests(seed):
        return [c.digest() for c, _ in simulate("plastic", 20, seed=seed, defect_rate=0.5)]

    assert digests(1) == digests(1)
    assert len(set(digests(1) + digests(2))) == 40


@pytest.mark.parametrize("kind", KINDS)
def test_good_curves_pass_at_the_nominal_load(kind):
    design = KINDS[kind]
    runs = list(simulate(kind, 100))

    assert {curve.controller_result for curve, _ in runs} == {"ok"}
    assert {truth.yield_angle_deg is not None for _, truth in runs} == {design.into_yield}
    # Overshoot and hardening add a few per cent.
    assert mean_of("clamp_force_n", kind) == pytest.approx(design.preload_n, rel=0.06)
    assert np.std([truth.friction for _, truth in runs]) == pytest.approx(
        design.friction * design.friction_scatter, rel=0.25
    )


def test_a_bolt_follows_the_textbook():
    """VDI 2230's short form for M8, and force = stiffness x pitch x turns."""
    for curve, truth in simulate("bolt", 10, with_force=True):
        nm_per_n = (0.16 * 1.25 + truth.friction * (0.58 * 7.188 + 10.3 / 2)) / 1000
        elastic = (curve.force_n > 7000) & (curve.force_n < 13_000)
        force = curve.force_n[elastic]
        seated = curve.angle_deg[np.argmax(curve.force_n > 0)]

        assert np.polyfit(force, curve.torque_nm[elastic], 1)[0] == pytest.approx(
            nm_per_n, rel=0.03
        )
        assert np.polyfit(curve.angle_deg[elastic], force, 1)[0] == pytest.approx(
            truth.stiffness_n_per_mm * 1.25 / 360, rel=0.03
        )
        assert seated == pytest.approx(truth.seating_angle_deg, abs=1.5)
        assert curve.force_n[-1] == truth.clamp_force_n


def test_friction_costs_force_under_torque_control_but_hardly_under_angle_control():
    def kept(kind):
        return mean_of("clamp_force_n", replace(PRESETS[kind], friction=0.15)) / mean_of(
            "clamp_force_n", kind
        )

    assert kept("bolt") < 0.85 < 0.92 < kept("angle")


@pytest.mark.parametrize(
    "effect", ["friction_per_load", "friction_per_speed", "friction_wander", "stiffness_bend"]
)
def test_optional_effects_change_the_curve(effect):
    (plain, _), (changed, _) = (
        next(simulate(replace(PRESETS["soft"], **{effect: size}), 1)) for size in (0, 0.1)
    )
    assert plain.digest() != changed.digest()


def test_every_defect_can_be_made_in_any_design_that_allows_it():
    rng = np.random.default_rng(0)
    passed = {name: [] for name in (None, *DEFECTS)}
    for seed in range(60):
        design = random_design(rng, ())
        for name in (None, *defects_of(design)):
            ((curve, truth),) = simulate(design, 1, seed=seed, defect=name)
            assert truth.defect == name
            assert math.isfinite(truth.clamp_force_n)
            assert (np.diff(curve.time_s) >= 0).all()
            passed[name].append(curve.controller_result == "ok")

    assert np.mean(passed[None]) > 0.95
    assert np.mean(passed["misalignment"]) > 0.8
    assert all(passed["reused_thread"])
    assert not any(passed["no_seating"] + passed["screw_fracture"])


@pytest.mark.parametrize("defect", ["stripped_thread", "screw_fracture"])
def test_a_failed_joint_peaks_under_target_and_loses_its_load(defect):
    for curve, truth in simulate("bolt", 20, defect=defect, with_force=True):
        assert curve.torque_nm.max() < 20
        assert truth.clamp_force_n < 0.5 * curve.force_n.max()


def test_misalignment_waves_once_per_turn_more_with_severity():
    def wave_nm(**options):
        return np.mean([amplitude(rundown_of(c), 360) for c, _ in simulate("bolt", 10, **options)])

    slight, gross = (wave_nm(defect="misalignment", severity=s) for s in (0, 1))
    assert 5 * wave_nm() < slight < gross / 2


@pytest.mark.parametrize(
    ("defect", "field", "low", "high"),
    [
        ("high_friction", "clamp_force_n", 0.4, 0.75),
        ("low_friction", "clamp_force_n", 1.3, 2.2),
        ("reused_thread", "clamp_force_n", 1.2, 1.8),
        ("no_seating", "clamp_force_n", 0, 0),
        ("cross_threading", "clamp_force_n", 0, 0.4),
        ("early_seating", "seating_angle_deg", 0.4, 0.82),
    ],
)
def test_defects_move_the_truth_as_expected(defect, field, low, high):
    assert low <= mean_of(field, "plastic", defect=defect) / mean_of(field, "plastic") <= high


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("bolt", {"defect": "cracked_boss"}, "formed in plastic"),
        ("yield", {"defect": "yielded"}, "meant to yield"),
        ("bolt", {"defect": "rust"}, "unknown defect 'rust'"),
        ("rivet", {}, "unknown kind of joint 'rivet'"),
        ("bolt", {"defect_rate": 5}, "from 0 to 1, not 5"),
        ("bolt", {"severity": math.nan}, "from 0 to 1, not nan"),
    ],
)
def test_wrong_requests_are_refused_at_once(kind, options, cause):
    with pytest.raises(UsageError, match=cause):
        simulate(kind, 1, **options)


def test_the_command_writes_curves_and_their_truth(run, tmp_path):
    result = run(
        *("simulate", "--out", tmp_path, "--count", 40, "--joint", "lamp", "--with-force"),
        *("--defect", "bit_slip", "--defect", "yielded", "--defect-rate", 0.5),
    )

    curves = [json.loads(line) for line in (tmp_path / "curves.jsonl").read_text().splitlines()]
    rows = list(csv.DictReader((tmp_path / "labels.csv").read_text().splitlines()))
    assert result.exit_code == 0
    assert [row["id"] for row in rows] == [curve["id"] for curve in curves]
    assert {row["label"] for row in rows} == {"ok", "bit_slip", "yielded"}
    assert {curve["joint"] for curve in curves} == {"lamp"}
    assert float(rows[0]["clamp_force_n"]) == pytest.approx(curves[0]["force_n"][-1])


def test_the_command_refuses_before_it_writes(run, tmp_path):
    result = run(
        "simulate", "--out", tmp_path / "new", "--kind", "bolt", "--defect", "cracked_boss"
    )

    assert result.exit_code == 2
    assert not (tmp_path / "new").exists()


def test_the_plastic_joint_is_like_real_first_tightenings(datasets):
    def medians(curves):
        rows = [
            (r.mean(), amplitude(r, 360), c.angle_deg.max(), c.torque_nm.max(), len(c))
            for c in curves
            for r in [rundown_of(c)]
        ]
        return np.median(rows, axis=0)

    folder = datasets / "pyscrew-s01"
    rows = csv.DictReader((folder / "labels.csv").read_text().splitlines())
    with zipfile.ZipFile(folder / "curves.zip") as archive:
        real = [
            curve_from_json(json.loads(archive.read(row["file_name"])))
            for row in rows
            if row["usage"] == "0"
        ]

    # Shaped by eye, not fitted.
    assert medians(c for c, _ in simulate("plastic", 300)) == pytest.approx(medians(real), rel=0.15)
