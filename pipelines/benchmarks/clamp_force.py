"""How far clamp force estimates miss, and how often their intervals cover the truth."""

import argparse
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tqml import mechanics
from tqml.analysis import analyse
from tqml.curve import CHANNELS, Curve
from tqml.joint import Joint
from tqml.judging.clamp import estimate_clamp
from tqml.learning.calibration.fit import CalibrationRun, fit_calibration, measure_run
from tqml.readers import read_curves
from tqml.simulation import KINDS, PRESETS, Design, Simulated, simulate
from tqml.specification import Specification
from tqml.verdict import Estimate
from tqml.workflows.joints.calibrate import measure_runs

STIFFNESS_SCATTER = 0.10
_STEEL_FRICTION, _PLASTIC_FRICTION = (0.08, 0.22), (0.12, 0.32)
# The title, the joint, and the families of each row with six runs.
RECORDS = (
    ("Whole record", "soft", ()),
    ("Hand wrench", "wrench", ("hand_wrench", "held_tail")),
    ("Hand wrench, no angle", "wrench", ("hand_wrench", "idle", "no_angle")),
    ("Last step only", "bolt", ("last_step", "spring_back")),
    ("Tightened twice", "bolt", ("retighten",)),
    ("Pulse tool", "bolt", ("pulse",)),
    ("Hand wrench, in plastic", "plastic", ("hand_wrench",)),
    ("Last step only, in plastic", "plastic", ("last_step",)),
)
_RIG_STIFFNESS_SCATTER = 0.04
_LOAD_CELL_NOISE = 0.003  # of the highest force


class Case(NamedTuple):
    estimate: Estimate | None
    force_n: float
    torque_only_n: float


class Score(NamedTuple):
    """Errors are the RMS of relative errors. A curve without an estimate is not covered."""

    error: float
    torque_only_error: float
    coverage: float
    half_width: float
    missing: int

    def row(self, title: str) -> str:
        return (
            f"| {title} | {100 * self.error:.1f} % | {100 * self.torque_only_error:.1f} % "
            f"| {self.error / self.torque_only_error:.2f} | {100 * self.coverage:.1f} % "
            f"| ±{100 * self.half_width:.0f} % | {self.missing} |"
        )


def score(cases: list[Case]) -> Score:
    value, low, high, truth, torque_only = np.array(
        [(*case.estimate[:3], case.force_n, case.torque_only_n) for case in cases if case.estimate]
    ).T
    return Score(
        error=math.sqrt(np.mean((value / truth - 1) ** 2)),
        torque_only_error=math.sqrt(np.mean((torque_only / truth - 1) ** 2)),
        coverage=float(np.sum((low <= truth) & (truth <= high))) / len(cases),
        half_width=float(np.median((high - low) / 2 / value)),
        missing=len(cases) - len(value),
    )


def specification(design: Design) -> Specification:
    """Return what an engineer knows: the screw and the nominal stiffness, but no friction."""
    screw = design.screw
    stated = (
        {"diameter_mm": screw.diameter_mm, "pitch_mm": screw.pitch_mm}
        if design.plastic
        else {"thread": f"M{screw.diameter_mm:g}", "property_class": screw.property_class}
    )
    force_n_per_deg = design.stiffness_n_per_mm * screw.pitch_mm / 360
    return Specification.from_dict(
        {
            "screw": stated | {"bearing_diameter_mm": screw.head_diameter_mm},
            "clamped": {"hole_mm": screw.hole_diameter_mm},
            "stiffness": {"force_n_per_deg": force_n_per_deg, "scatter": STIFFNESS_SCATTER},
        }
    )


def specified_cases(kind: str, count: int, *, unmodelled: bool, seed: int = 0) -> list[Case]:
    """Tighten parts whose friction is spread evenly over a range that the estimator is not told."""
    design = replace(PRESETS[kind], stiffness_scatter=STIFFNESS_SCATTER, friction_scatter=0.0)
    if design.plastic and not unmodelled:  # the preset stops before it reaches its stiffness
        design = replace(design, knee_deg=design.elastic_deg / 2)
    joint, rng = Joint(kind, specification(design)), np.random.default_rng(seed)
    runs: list[Simulated] = []
    for number in range(count):
        friction = rng.uniform(*(_PLASTIC_FRICTION if design.plastic else _STEEL_FRICTION))
        part = replace(design, friction=friction)
        if unmodelled:
            part = replace(
                part,
                friction_per_load=rng.uniform(-0.15, 0.15),
                friction_per_speed=rng.uniform(-0.07, 0.07),
                friction_wander=0.02,
                stiffness_bend=rng.uniform(-0.15, 0.25),
            )
        elif not design.plastic:  # torsion lowers the yield force
            yield_n = design.yield_force_n * _yield_n(design, friction) / _yield_n(design, 0.12)
            part = replace(part, yield_force_n=yield_n)
        runs += simulate(part, 1, seed=seed * count + number)
    # The peer is given the best single nut factor there is: the mean of these very curves.
    return _cases(runs, joint, _n_per_nm(runs))


def calibrated_cases(kind: str, runs: int, calibrations: int, count: int) -> Iterator[Case]:
    design = _scattered(kind)
    for seed in range(calibrations):
        measured = list(simulate(design, runs, seed=2 * seed, with_force=True))
        usable = [
            r
            for r in measure_runs([run.curve for run in measured])
            if isinstance(r, CalibrationRun)
        ]
        joint = Joint(kind, None, fit_calibration(usable) if usable else None)
        yield from _cases(
            list(simulate(design, count, seed=2 * seed + 1)), joint, _n_per_nm(measured)
        )


def left_out_cases(kind: str, families: tuple[str, ...], rigs: int) -> Iterator[Case]:
    """Estimate each of six runs from the other five. Each rig has other habits."""
    for seed in range(rigs):
        design = replace(
            _scattered(kind),
            families=families,
            style=seed,
            stiffness_scatter=_RIG_STIFFNESS_SCATTER,
        )
        rng, runs = (
            np.random.default_rng(seed),
            list(simulate(design, 6, seed=seed, with_force=True)),
        )
        measured = list(measure_runs([_with_load_cell(curve, rng) for curve, _ in runs]))
        # The peer reads the true final torque, less the joint's usual prevailing torque.
        torque_nm = np.array([t.final_torque_nm - design.rundown.seated_nm for _, t in runs])
        levers = torque_nm / [truth.clamp_force_n for _, truth in runs]
        for i, (curve, truth) in enumerate(runs):
            usable = [r for r in measured[:i] + measured[i + 1 :] if isinstance(r, CalibrationRun)]
            joint = Joint(kind, None, fit_calibration(usable) if usable else None)
            others = np.delete(levers, i)
            peer_n = torque_nm[i] * others.sum() / (others**2).sum()
            yield Case(_estimate(curve, joint), truth.clamp_force_n, peer_n)


def _with_load_cell(curve: Curve, rng: np.random.Generator) -> Curve:
    assert curve.force_n is not None
    noise_n = rng.normal(0, _LOAD_CELL_NOISE * curve.force_n.max(), len(curve))
    return replace(curve, force_n=curve.force_n + noise_n)


def _scattered(kind: str) -> Design:
    return replace(
        KINDS[kind],
        friction_scatter=0.10,
        stiffness_scatter=STIFFNESS_SCATTER,
        friction_per_load=-0.1,
        friction_wander=0.02,
        stiffness_bend=0.15,
    )


def cut_off(curve: Curve, torque_nm: float, from_nm: float = -math.inf) -> Curve:
    start, stop = (int(np.argmax(curve.torque_nm >= nm)) for nm in (from_nm, torque_nm))
    return Curve(
        **{n: c[start : stop + 1] for n in CHANNELS if (c := getattr(curve, n)) is not None}
    )


def _yield_n(design: Design, friction: float) -> float:
    thread = mechanics.metric_thread(f"M{design.screw.diameter_mm:g}")
    return mechanics.assembly_preload_n(thread, yield_mpa=1, mu_thread=friction)


def _clamping_nm(curve: Curve) -> float:
    return analyse(curve).features["clamping_torque_nm"] or float(curve.torque_nm.max())


def _n_per_nm(runs: list[Simulated]) -> float:
    """Return the force per torque with the least RMS relative error on these runs."""
    levers = np.array([_clamping_nm(curve) / truth.clamp_force_n for curve, truth in runs])
    return float(levers.sum() / (levers**2).sum())


def _estimate(curve: Curve, joint: Joint) -> Estimate | None:
    return estimate_clamp(analyse(curve), joint, intact=True)[0]["clamp_force_n"]


def _cases(runs: list[Simulated], joint: Joint, n_per_nm: float) -> list[Case]:
    return [
        Case(_estimate(curve, joint), truth.clamp_force_n, n_per_nm * _clamping_nm(curve))
        for curve, truth in runs
    ]


def _head(title: str, first: str) -> None:
    print(f"\n## {title}\n")
    print(f"| {first} | Error | Torque alone | Ratio | Coverage | Interval | No estimate |")
    print("|---|---|---|---|---|---|---|")


def _ultrasonic(folder: Path) -> None:
    print("\n## The ultrasonic run, calibrated on itself: a fit, not a validation\n")
    print("Data: github.com/pythoner-zlb/MCI_tightening_trace_v0.5, GPL-3.0.\n")
    print("| Record | Measured | Estimate | Error | Interval |\n|---|---|---|---|---|")
    (curve,) = read_curves(next(folder.glob("*.TXT")))
    joint = Joint("ultrasonic", None, fit_calibration([measure_run(curve)]))
    for from_nm, torque_nm in ((0, 60), (0, 90), (0, 120), (20, 120), (60, 120)):
        piece = cut_off(curve, torque_nm, from_nm or -math.inf)
        found = _estimate(piece, joint)
        assert found and piece.force_n is not None
        value, low, high, measured = np.array([*found[:3], piece.force_n[-1]]) / 1000
        print(
            f"| {from_nm} to {torque_nm} N·m | {measured:.1f} kN | {value:.1f} kN "
            f"| {100 * (value / measured - 1):+.1f} % | {low:.1f} to {high:.1f} kN |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the curves")
    count = 200 if parser.parse_args().quick else 2000
    for unmodelled in (False, True):
        effects = "effects that the estimator does not model" if unmodelled else "modelled effects"
        _head(f"Simulated, specified, friction unknown, with {effects}", "Joint")
        every = []
        for seed, kind in enumerate(PRESETS, start=100):
            cases = specified_cases(kind, count, unmodelled=unmodelled, seed=seed)
            print(score(cases).row(kind))
            every += cases
        print(score(every).row("all"))
    _head("Simulated, calibrated, without a specification", "Runs")
    for runs in (1, 2, 5, 30):
        cases = [c for kind in PRESETS for c in calibrated_cases(kind, runs, count // 50, 20)]
        print(score(cases).row(str(runs)))
    _head("Simulated, six runs with a load cell, each left out in turn", "Record")
    for title, kind, families in RECORDS:
        print(score(list(left_out_cases(kind, families, count // 20))).row(title))
    if datasets := os.environ.get("TQML_DATASETS"):
        _ultrasonic(Path(datasets) / "ultrasonic")


if __name__ == "__main__":
    main()
