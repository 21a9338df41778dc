"""Build the general model from simulated curves, and print its scores on other simulated joints."""

import argparse
import tomllib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tqml.analysis import Analysis, analyse
from tqml.curve import Curve, Floats
from tqml.errors import InputError
from tqml.judging.evidence import Evidence, Shape
from tqml.judging.untrained import by_general_model
from tqml.learning.defects import fault_injection, general
from tqml.learning.defects.editable_curve import EditableCurve
from tqml.learning.defects.general import GeneralModel
from tqml.learning.defects.model import DefectModel, scale_free_inputs
from tqml.simulation import Design, Truth, defects_of, random_design, simulate
from tqml.verdict import GOOD_LABEL

RECIPE = Path(__file__).parents[1] / "models" / "general" / "recipe.toml"
_PLAIN_DROP = 0.1  # of the peak; a smaller crack needs a baseline
# One curve cannot tell that these are meant. The model names them, and the intent excuses them.
_LOOKS_LIKE = {"angle": "no_seating", "break_off": "screw_fracture", "yield": "yielded"}
_RANGE_PERCENT = (0.05, 99.95)  # of each input; what lies beyond is too rare to have been learned


class Example(NamedTuple):
    design: Design
    curve: Curve
    analysis: Analysis
    truth: Truth


class Row(NamedTuple):
    families: Collection[str]
    values: Floats
    label: str


def read_recipe() -> dict[str, Any]:
    return tomllib.loads(RECIPE.read_text("utf-8"))


def examples(
    recipe: dict[str, Any], numbers: range, having: Collection[str] = ()
) -> Iterator[Example]:
    """Yield good runs of each design, and a run with each defect that one curve can show."""
    for number in numbers:
        rng = np.random.default_rng((recipe["seed"], number))
        design = random_design(rng, having=having)
        defects = [name for name in defects_of(design) if name in recipe["defects"]]
        for defect in [None] * recipe["good_per_design"] + defects:
            seed = int(rng.integers(2**31))
            try:
                ((curve, truth),) = simulate(design, 1, seed=seed, defect=defect)
                if defect is None or truth.is_visible:
                    yield Example(design, curve, analyse(curve), truth)
            except InputError:  # all that was recorded is the tool standing still
                continue


def training_rows(recipe: dict[str, Any]) -> Iterator[Row]:
    rng = np.random.default_rng(recipe["seed"])
    for design, curve, analysis, truth in examples(recipe, range(recipe["designs"])):
        if design.intent == "loosening" or (truth.defect and design.intent == "break_off"):
            continue
        label = truth.defect or _LOOKS_LIKE.get(design.intent, GOOD_LABEL)
        yield Row(design.families, analysis.values, label)
        if label == GOOD_LABEL and analysis.marks.seated > 0 and rng.random() < recipe["cracked"]:
            try:
                editable = EditableCurve.of(curve, analysis)
                cracked = analyse(fault_injection.cracked_boss(editable, rng).curve())
            except InputError:
                continue
            drop_nm = np.fmax(cracked["rundown_drop_nm"], cracked["clamping_drop_nm"])
            if drop_nm > _PLAIN_DROP * cracked["peak_torque_nm"]:
                yield Row(design.families, cracked.values, "cracked_boss")


def fit(recipe: dict[str, Any], rows: Iterable[Row]) -> GeneralModel:
    _, values, labels = zip(*rows, strict=True)
    defects = DefectModel.fit(
        scale_free_inputs(), np.array(values), labels, good=GOOD_LABEL, **recipe["xgboost"]
    )
    inputs = np.array([defects.row(row) for row in values])
    inputs[0] = np.nan_to_num(inputs[0])  # no input is absent throughout
    return GeneralModel(defects, np.nanpercentile(inputs, _RANGE_PERCENT, axis=0))


def judged(example: Example, model: GeneralModel) -> Shape:
    """Judge with no knowledge of the joint, but for an intent that no curve can tell."""
    intent = None if example.design.intent == "torque" else example.design.intent
    return by_general_model(Evidence(example.curve, example.analysis, {}), intent, model)


def score(recipe: dict[str, Any]) -> str:
    """Return a table of the shipped model's verdicts on designs that it was not built from."""
    counts = {label: np.zeros(3) for label in [GOOD_LABEL, *recipe["defects"]]}
    first = recipe["designs"]
    for example in examples(recipe, range(first, first + recipe["test_designs"])):
        shape, label = judged(example, general.shipped()), example.truth.label
        named = shape.defect is not None and shape.defect.name == label
        counts[label] += (1, bool(shape.findings), named)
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
    recipe = read_recipe()
    if given.designs is not None:
        if given.designs < 1:
            parser.error("--designs must be at least 1")
        recipe["designs"] = given.designs
    if not given.score_only:
        out = given.out or Path(general.__file__).with_name(general.FILE_NAME)
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(fit(recipe, training_rows(recipe)).to_bytes())
    print(f"Wrote {given.out}" if given.out else score(recipe))


if __name__ == "__main__":
    main()
