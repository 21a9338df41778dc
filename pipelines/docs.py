"""Write the generated parts of the docs: the table of features and the pictures of defects."""

from dataclasses import replace
from pathlib import Path

from PIL import Image

from tqml.analysis.catalogue import FEATURES
from tqml.joint import Joint
from tqml.judging import judge
from tqml.learning.training import train_model
from tqml.plots import save_curves
from tqml.simulation import simulate
from tqml.verdict import DEFECTS

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- Written by `python -m pipelines.docs` from here on. -->\n"
_ON_A_BOLT = ("cross_threading", "yielded", "screw_fracture", "high_friction", "low_friction")


def feature_table() -> str:
    rows = [f"| `{name}` | {f.unit} | {f.title} | {f.meaning} |\n" for name, f in FEATURES.items()]
    return "".join(["\n| Feature | Unit | Title | Meaning |\n|---|---|---|---|\n", *rows])


def draw_defects() -> None:
    models = {
        kind: train_model([curve for curve, _ in simulate(kind, 200)]).model
        for kind in ("plastic", "bolt")
    }
    for defect in DEFECTS:
        kind = "bolt" if defect in _ON_A_BOLT else "plastic"
        model, path = models[kind], DOCS / "images" / f"{defect}.png"
        assert model.baseline
        for made, _ in simulate(kind, 20, seed=4, defect=defect, severity=0.5):
            curve = replace(made, id="simulated")
            verdict = judge(curve, Joint(kind), model)
            if verdict.defect and verdict.defect.name == defect:  # an illustration, not a score
                break
        save_curves(path, [(curve, verdict, model.baseline.band)], size_in=(8.6, 3))
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


def main() -> None:
    page = DOCS / "features.md"
    page.write_text(page.read_text("utf-8").partition(MARK)[0] + MARK + feature_table(), "utf-8")
    draw_defects()


if __name__ == "__main__":
    main()
