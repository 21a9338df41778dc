"""Labels and estimates, on curves drawn here so that the truth is known and no tool is assumed."""

import csv
import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import orjson
import pytest
import xgboost

from tqml import read_curves
from tqml.analysis import analyse
from tqml.curve import Curve
from tqml.errors import ModelError
from tqml.learning.supervised import training_set
from tqml.learning.supervised.model import Supervised, fit_supervised

BUMPY = "=Grat / übel <b>"


def drawn(rng, friction=1.0, bump=0.0, gain=1.0):
    angle = np.arange(0, rng.uniform(900, 1000), 3.0)
    torque = friction * (1 + angle / 1000) + 0.1 * np.maximum(angle - angle[-1] + 80, 0)
    torque += bump * np.exp(-(((angle - rng.uniform(350, 450)) / 25) ** 2))
    torque += rng.normal(0, 0.03, len(angle))
    return Curve(torque_nm=gain * torque, angle_deg=angle, time_s=angle / 1200)


def line(count, seed, gain=1.0):
    """Every fifth curve is bumpy. The measured force is noisier where it is high."""
    rng = np.random.default_rng(seed)
    friction, bumpy = rng.uniform(0.7, 1.3, count), np.arange(count) % 5 == 0
    curves = [drawn(rng, f, 0.6 * b, gain) for f, b in zip(friction, bumpy, strict=True)]
    force = 1000 / friction + rng.normal(0, 40 / friction**3)
    return curves, [BUMPY if b else "ok" for b in bumpy], force.tolist()


def fit(curves, **given):
    return fit_supervised(curves, [analyse(curve) for curve in curves], **given)


def predict(model, curve):
    return model.predict(curve, analyse(curve))


def names(model, curves):
    return [predict(model, curve)[0].name for curve in curves]


@pytest.fixture(scope="module")
def fitted():
    curves, labels, force = line(300, seed=0)
    groups = [str(i // 10) for i in range(300)]
    return fit(curves, labels=labels, targets={"force / N": force}, groups=groups)


def test_names_the_plants_own_classes_on_new_curves(fitted):
    curves, labels, _ = line(100, seed=1)
    assert names(fitted.model, curves) == labels
    assert sum(predict(fitted.model, curves[0])[0].probabilities.values()) == pytest.approx(1, 1e-5)
    assert fitted.confusion == ([BUMPY, "ok"], [[60, 0], [0, 240]])
    assert fitted.params["validation"] == "5 folds by group"


def test_intervals_cover_nine_in_ten_and_widen_with_the_noise(fitted):
    curves, _, force = line(600, seed=2)
    found = [predict(fitted.model, curve)[1]["force / N"][:3] for curve in curves]
    (value, low, high), force = np.array(found).T, np.array(force)
    # Two standard deviations of 300 calibrating and 600 testing curves come to 0.04.
    assert np.mean((low <= force) & (force <= high)) == pytest.approx(0.9, abs=0.045)
    assert np.abs(value - force).mean() < 1.25 * 38.5  # the noise alone leaves 38.5
    assert (high - low)[value > 1200].mean() > 1.5 * (high - low)[value < 850].mean()


def test_probabilities_are_calibrated_where_labels_are_a_matter_of_chance():
    rng = np.random.default_rng(3)
    friction = rng.uniform(0.7, 1.3, 800)
    chance = 1 / (1 + np.exp(-(friction - 1.15) * 10))
    curves = [drawn(rng, f) for f in friction]
    labels = ["dry" if hit else "ok" for hit in rng.random(800) < chance]
    model = fit(curves[:600], labels=labels[:600]).model
    said = [predict(model, curve)[0].probabilities["dry"] for curve in curves[600:]]
    assert np.abs(said - chance[600:]).mean() < 0.07  # the overall share would be off by 0.2


def test_validation_by_group_does_not_reward_knowing_the_part():
    rng = np.random.default_rng(4)
    parts = [(rng.uniform(0.5, 2), rng.uniform(0, 2), "ab"[i % 2]) for i in range(30)]
    curves = [drawn(rng, friction, bump) for friction, bump, _ in parts for _ in range(6)]
    labels = [label for *_, label in parts for _ in range(6)]
    assert fit(curves, labels=labels).metrics["accuracy"] > 0.85
    by_part = fit(curves, labels=labels, groups=[str(i // 6) for i in range(180)])
    assert by_part.metrics["accuracy"] < 0.7


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda c: replace(c, angle_deg=None), id="time-only"),
        pytest.param(lambda c: replace(c, time_s=None), id="angle-only"),
        pytest.param(lambda c: replace(c, torque_nm=c.torque_nm / 200), id="tiny"),
        pytest.param(
            lambda c: replace(c, torque_nm=-400 * c.torque_nm, angle_deg=-c.angle_deg),
            id="huge-left-handed",
        ),
    ],
)
def test_twenty_curves_of_any_tool_suffice_for_a_clear_difference(change):
    (curves, labels, _), (new, expected, _) = line(20, seed=5), line(30, seed=6)
    model = fit([change(curve) for curve in curves], labels=labels).model
    assert names(model, map(change, new)) == expected


def test_rare_classes_are_learned_and_pointed_out():
    rng = np.random.default_rng(7)
    kinds = {"ok": (1, 0), "dent": (1, -0.8), "dry": (2.5, 0)}
    labels = ["ok"] * 150 + ["dent"] * 3 + ["dry"]
    result = fit([drawn(rng, *kinds[label]) for label in labels], labels=labels)
    assert names(result.model, [drawn(rng, *kind) for kind in kinds.values()]) == list(kinds)
    assert result.metrics["f1.dry"] == 0
    assert "'dent' has only 3 curves" in result.notes[0]
    assert "'dry' has only one curve" in result.notes[1]


def test_one_curve_of_each_class_gives_a_model_that_is_not_sure():
    curves, labels, _ = line(2, seed=8)
    label, _ = predict(fit(curves, labels=labels).model, curves[0])
    assert 0.5 < label.probabilities[BUMPY] < 0.99


def test_falls_back_to_curves_when_each_class_is_one_group():
    curves, labels, _ = line(25, seed=9)
    result = fit(curves, labels=labels, groups=labels)
    assert result.params["validation"] == "5 folds by curve"
    assert "Too few groups" in result.notes[0]


def test_only_the_samples_count(fitted):
    (curve,), _, _ = line(1, seed=10)
    dressed = replace(
        curve,
        angle_deg=curve.angle_deg + 7200,
        time_s=curve.time_s + 4096,
        id="x",
        joint="bad",
        file_name="nok.json",
        controller_result="nok",
    )
    (label, estimates), (same_label, same) = (predict(fitted.model, c) for c in (curve, dressed))
    assert same_label.probabilities == pytest.approx(label.probabilities, abs=1e-3)
    assert same["force / N"].value == pytest.approx(estimates["force / N"].value, rel=1e-3)


def test_a_missing_axis_is_made_up_for_only_where_that_is_safe(fitted):
    curves, labels, _ = line(10, seed=11)
    assert names(fitted.model, [replace(curve, time_s=None) for curve in curves]) == labels
    coarser = Curve(torque_nm=curves[0].torque_nm[::3], angle_deg=curves[0].angle_deg[::3])
    assert predict(fitted.model, coarser) == (None, {})
    assert predict(fitted.model, replace(curves[0], angle_deg=None)) == (None, {})
    assert "angle and time" in fitted.model.needs


def test_blanks_and_odd_curves_are_left_out_and_order_is_of_no_account():
    curves, labels, force = line(30, seed=12)
    labels[1], force[2], curves[3] = None, None, replace(curves[3], angle_deg=None)
    result = fit(curves, labels=labels, targets={"force": force})
    assert np.sum(result.confusion[1]) == 28
    assert result.model.estimators["force"].method.startswith("learned from 28 ")
    assert "Left out: 1." in result.notes[0]
    backwards = fit(curves[::-1], labels=labels[::-1], targets={"force": force[::-1]})
    assert backwards.model.to_files() == result.model.to_files()


def test_too_many_curves_are_thinned_but_rare_classes_kept(monkeypatch):
    monkeypatch.setattr(training_set, "MAX_CURVES", 60)
    curves, labels, _ = line(100, seed=13)
    result = fit(curves, labels=labels)
    assert "60 of the 100 curves" in result.notes[0]
    assert np.sum(result.confusion[1], axis=1).tolist() == [20, 80]


def test_one_class_teaches_nothing():
    result = fit(line(5, seed=14)[0], labels=["ok"] * 5)
    assert result.model is None
    assert result.notes == ["No classifier: every labelled curve is 'ok'."]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"labels": [str(i) for i in range(60)]}, "60 different values"),
        ({"targets": {"gap": [1.0] * 60}}, "'gap' is 1 for every curve"),
        ({"targets": {"gap": [*range(9), *[None] * 51]}}, "takes 10 different curves"),
    ],
)
def test_says_what_cannot_be_learned(given, message):
    with pytest.raises(ModelError, match=message):
        fit(line(60, seed=15)[0], **given)


def test_stored_model_is_plain_data_and_answers_alike(fitted):
    files, (curves, _, _) = fitted.model.to_files(), line(5, seed=16)
    loaded = Supervised.from_files(files)
    assert [predict(loaded, c) for c in curves] == [predict(fitted.model, c) for c in curves]
    assert xgboost.Booster(model_file=bytearray(files["label_xgboost.json"])).num_boosted_rounds()
    assert "seating_angle_deg" not in orjson.loads(files["supervised.json"])["features"]


def with_manifest(files, **changes):
    return files | {
        "supervised.json": orjson.dumps(orjson.loads(files["supervised.json"]) | changes)
    }


def with_a_filter_astray(files):
    arrays = dict(np.load(io.BytesIO(files["arrays.npz"])))
    arrays["filters"]["start"][0] = 10**6
    np.savez(buffer := io.BytesIO(), **arrays)
    return files | {"arrays.npz": buffer.getvalue()}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda files: with_manifest(files, format=2), "format 2"),
        (lambda files: with_manifest(files, features=["future_nm"]), "no feature future_nm"),
        (lambda files: with_manifest(files, classes=["a", "b", "c"]), "unusable"),
        (lambda files: files | {"arrays.npz": files["arrays.npz"][:999]}, "unusable"),
        (with_a_filter_astray, "outside its view"),
    ],
)
def test_a_damaged_model_is_refused_when_loaded(fitted, damage, message):
    with pytest.raises(ModelError, match=message):
        Supervised.from_files(damage(fitted.model.to_files()))


def test_judging_needs_no_training_library():
    heavy = "{'xgboost', 'sklearn', 'pandas', 'scipy.optimize'}"
    code = f"import sys, tqml.learning.supervised.model; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_real_loosenings_are_told_apart(datasets):
    """Al Assadi et al. 2022; on their own test part a random forest reaches macro-F1 0.93."""
    with (datasets / "unfastening" / "labels.csv").open(newline="") as file:
        label_of = {row["file_name"]: row["label"] for row in csv.DictReader(file)}
    curves = read_curves(datasets / "unfastening" / "curves.zip")
    labels = np.array([label_of[curve.file_name] for curve in curves])
    model = fit(curves[::2], labels=labels[::2].tolist()).model
    assert np.mean(names(model, curves[1::2]) == labels[1::2]) > 0.98
