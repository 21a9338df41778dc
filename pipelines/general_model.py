"""Build the general model from simulated curves, and print its scores on other simulated joints."""

import argparse
import gzip
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.random import Generator

from tqml.analysis import analyse
from tqml.curve import MIN_SAMPLES, Curve
from tqml.errors import InputError
from tqml.joint import Joint
from tqml.judging import judge
from tqml.learning.defects import fault_injection, general
from tqml.learning.defects.editable_curve import EditableCurve
from tqml.learning.defects.model import DefectModel, scale_free_inputs
from tqml.simulation import Truth, defects_of, random_design, simulate
from tqml.verdict import GOOD_LABEL

RECIPE = Path(__file__).parents[1] / "models" / "general" / "recipe.toml"
# What is left of a defect that lies in the rundown cannot be named from the clamping alone.
_SHOWS_LATE = (None, "stripped_thread", "yielded", "screw_fracture")
_PLAIN_DROP = 0.1  # of the peak; a smaller crack needs a baseline


def examples(recipe: dict[str, Any], designs: range) -> Iterator[tuple[Curve, str]]:
    for number in designs:
        rng = np.random.default_rng((recipe["seed"], number))
        design = random_design(rng)
        # One curve cannot tell that a joint is meant to yield; its specification says so.
        plan: list[str | None] = [None] * (1 if design.into_yield else recipe["good_per_design"])
        for defect in [*plan, *defects_of(design)]:
            ((curve, truth),) = simulate(design, 1, seed=int(rng.integers(2**31)), defect=defect)
            label = defect if defect in recipe["defects"] else GOOD_LABEL
            if label == GOOD_LABEL and (truth.yield_angle_deg is not None or design.into_yield):
                if defect is not None or truth.yield_angle_deg is None:
                    continue
                label = "yielded"
            elif label == GOOD_LABEL and truth.seating_angle_deg is None:
                continue
            yield _recorded(curve, truth, recipe["recording"], rng), str(label)


def _recorded(curve: Curve, truth: Truth, shares: dict[str, float], rng: Generator) -> Curve:
    assert curve.angle_deg is not None and curve.time_s is not None
    first, seating_deg = 0, truth.seating_angle_deg
    if rng.random() < shares["from_threshold"] and truth.defect in _SHOWS_LATE and seating_deg:
        first = int(np.argmax(curve.angle_deg >= seating_deg - rng.uniform(0, 240)))
        if rng.random() < 0.6:
            threshold_nm = rng.uniform(0.03, 0.3) * curve.torque_nm.max()
            first += int(np.argmax(curve.torque_nm[first:] >= threshold_nm))
        first = min(first, len(curve) - MIN_SAMPLES)
    channels = rng.random()
    try:
        return Curve(
            torque_nm=curve.torque_nm[first:],
            angle_deg=None if channels < shares["without_angle"] else curve.angle_deg[first:],
            time_s=None if 1 - channels < shares["without_time"] else curve.time_s[first:],
        )
    except InputError:  # all that is left is the tool standing still
        return replace(curve, controller_result=None)


def build(recipe: dict[str, Any]) -> DefectModel:
    rows, labels, rng = [], [], np.random.default_rng(recipe["seed"])
    for curve, label in examples(recipe, range(recipe["designs"])):
        try:
            analysis = analyse(curve)
            rows.append(analysis.values)
            labels.append(label)
            if (
                label == GOOD_LABEL
                and analysis.marks.seated > 0
                and rng.random() < recipe["cracked"]
            ):
                cracked = analyse(
                    fault_injection.cracked_boss(EditableCurve.of(curve, analysis), rng).curve()
                )
                drop_nm = np.fmax(cracked["rundown_drop_nm"], cracked["clamping_drop_nm"])
                if drop_nm > _PLAIN_DROP * cracked["peak_torque_nm"]:
                    rows.append(cracked.values)
                    labels.append("cracked_boss")
        except InputError:
            continue
    return DefectModel.fit(
        scale_free_inputs(), np.array(rows), labels, good=GOOD_LABEL, **recipe["xgboost"]
    )


def score(recipe: dict[str, Any]) -> str:
    """Return a table of the shipped model's verdicts on designs that it was not built from."""
    counts = {label: np.zeros(3) for label in [GOOD_LABEL, *recipe["defects"]]}
    first = recipe["designs"]
    for curve, label in examples(recipe, range(first, first + recipe["test_designs"])):
        try:
            verdict = judge(curve, Joint("test"))
        except InputError:
            continue
        named = verdict.defect is not None and verdict.defect.name == label
        counts[label] += (1, verdict.verdict != "ok", named)
    lines = ["| Simulated | Curves | Not `ok` | Named rightly |", "|---|---|---|---|"]
    for label, (count, flagged, right) in counts.items():
        share = "" if label == GOOD_LABEL else f"{100 * right / count:.0f} %"
        lines.append(f"| `{label}` | {count:,.0f} | {100 * flagged / count:.1f} % | {share} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--score-only", action="store_true", help="keep the model as it is")
    parser.add_argument("--designs", type=int, help="random joints; default: the recipe's")
    parser.add_argument("--out", type=Path, help="write here, unscored, and keep the shipped model")
    given = parser.parse_args()
    if given.score_only and (given.out or given.designs is not None):
        parser.error("--score-only builds nothing, so it takes neither --designs nor --out")
    recipe = tomllib.loads(RECIPE.read_text())
    if given.designs is not None:
        if given.designs < 1:
            parser.error("--designs must be at least 1")
        recipe["designs"] = given.designs
    if not given.score_only:
        out = given.out or Path(general.__file__).with_name(general.FILE_NAME)
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(gzip.compress(orjson.dumps(build(recipe).to_dict()), mtime=0))
    print(f"Wrote {given.out}" if given.out else score(recipe))


if __name__ == "__main__":
    main()
