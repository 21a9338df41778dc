"""Any usable curves train, however few or strange. All are simulated or drawn here."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from pipelines.benchmarks.accuracy_learning import small_screw
from tests.learning.baseline.curves import JOINT, curves, flagged
from tests.trained import hurry
from tqml.curve import Curve
from tqml.errors import InputError, ModelError
from tqml.judging import judge
from tqml.learning.model import JointModel
from tqml.learning.training import find_kinds, train_model
from tqml.simulation import FAMILIES, random_design, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPES = {
    "flat": lambda x, rng: np.ones_like(x),
    "line": lambda x, rng: x,
    "falling": lambda x, rng: 1 - x,
    "step": lambda x, rng: 0.01 + (x > rng.uniform(0.3, 0.95)),
    "spike": lambda x, rng: 1.0 * (np.arange(len(x)) == rng.integers(len(x))),
    "noise": lambda x, rng: rng.standard_normal(len(x)),
    "walk": lambda x, rng: rng.standard_normal(len(x)).cumsum(),
    "counts": lambda x, rng: np.round(3 * x**4),
    "wave": lambda x, rng: np.sin(rng.uniform(3, 40) * x),
    "knee": lambda x, rng: 0.1 + np.maximum(x - 0.8, 0) * rng.uniform(4, 5),
}


def strange_set(seed):
    """Return 5 to 40 curves of up to three shapes, at any scale, with one axis or both."""
    rng = np.random.default_rng(seed)
    shapes = rng.choice(list(SHAPES.values()), rng.integers(1, 4))
    size_nm, way, noise = 10 ** rng.uniform((-3, -1, -6), (4, 5, -1))
    samples = rng.choice([10, 15, 60, 400])
    axes = [["angle_deg"], ["time_s"], ["angle_deg", "time_s"]][seed % 3]
    some = []
    for _ in range(rng.choice([5, 6, 12, 40])):
        x = np.linspace(0, 1, samples + rng.integers(3))
        torque = size_nm * (rng.choice(shapes)(x, rng) + noise * rng.standard_normal(len(x)))
        some.append(Curve(torque_nm=torque, **dict.fromkeys(axes, way * x)))
    return some


def assert_trains_and_judges(some, others, folder):
    try:
        training = train_model(some)
    except ModelError as error:
        assert "takes 5 different good curves" in str(error)
        return
    training.model.save(folder)
    model = JointModel.load(folder)
    assert sum(kind.count for kind in training.kinds) <= len(some)
    for curve in others:
        with suppress(InputError):
            verdict = judge(curve, JOINT, model)
            assert verdict.anomaly is None or np.isfinite(verdict.anomaly.score)
            assert bool(verdict.reasons) == (verdict.verdict != "ok")
            assert " nan" not in " ".join(verdict.reasons)


@pytest.mark.parametrize("seed", range(15))
def test_any_curves_train(seed, monkeypatch, tmp_path):
    hurry(monkeypatch)
    some = strange_set(seed)
    assert_trains_and_judges(some, some[:5] + strange_set(seed + 100)[:5], tmp_path)


@pytest.mark.slow
def test_every_family_trains(monkeypatch, tmp_path):
    hurry(monkeypatch)
    for seed, family in enumerate(FAMILIES):
        design = random_design(np.random.default_rng(seed), having=[family])
        some = curves(12, 1, design, defect_rate=0.15)
        assert_trains_and_judges(some, curves(5, 2, design, defect_rate=1), tmp_path)


@pytest.mark.parametrize(
    ("family", "intent", "said"),
    [
        ("to_angle", "angle", "driven to an angle"),
        ("into_yield", "yield", "into yield"),
        ("break_off", "break_off", "breaks off"),
        ("loosening", "loosening", "loosenings"),
    ],
)
def test_what_the_program_means_to_do_is_learned(family, intent, said, monkeypatch):
    hurry(monkeypatch)
    design = (
        "yield"
        if intent == "yield"
        else random_design(np.random.default_rng(1), [], having=[family])
    )

    training = train_model(curves(35, 1, design))

    assert training.model.baseline.detector.patterns[0].intent == intent
    assert said in " ".join(training.notes)
    assert flagged(training.model, curves(40, 2, design)) <= 0.1
    slips = simulate(design, 10, seed=3, defect="bit_slip", severity=0.8)
    shown = [replace(curve, controller_result=None) for curve, truth in slips if truth.is_visible]
    assert flagged(training.model, shown) == 1


def test_six_curves_name_soft_cross_threading_and_promise_nothing():
    draw = small_screw(np.random.default_rng(0))

    training = train_model([draw(False) for _ in range(6)])

    assert "provisional" in training.notes[-1]
    assert "promised_false_alarm_rate" not in training.metrics
    assert flagged(training.model, [draw(False) for _ in range(30)]) == 0
    verdicts = [judge(draw(True), JOINT, training.model) for _ in range(10)]
    assert sum(v.defect is not None and v.defect.name == "cross_threading" for v in verdicts) >= 9
    assert "provisional" in verdicts[0].notes[0]


def test_one_odd_curve_among_the_good_does_not_hide_gross_defects(monkeypatch):
    hurry(monkeypatch)
    some = curves(31, 1) + curves(1, 2, defect="no_seating")
    kinds, _ = find_kinds(some)

    model = train_model(some, choices=[kind.choice("keep") for kind in kinds]).model

    assert model.baseline.count == 32
    assert flagged(model, curves(10, 3, defect="stripped_thread")) == 1


def test_the_order_of_the_curves_does_not_matter(monkeypatch):
    hurry(monkeypatch)
    some = curves(12, 1)

    models = [train_model([replace(c) for c in order]).model for order in (some, some[::-1])]

    assert models[0].baseline.to_dict() == models[1].baseline.to_dict()
