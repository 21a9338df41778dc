"""The peers of the accuracy benchmark, on torque padded with zeros to one length."""

import resource
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tqml.curve import Curve, Floats

FOREST, ROCKET, ISOLATION = "random forest", "MiniRocket", "isolation forest"
WEIGHTED_ROCKET = "MiniRocket with class weights"


def padded(curves: Sequence[Curve], length: int) -> Floats:
    rows = np.zeros((len(curves), length))
    for row, curve in zip(rows, curves, strict=True):
        row[: len(curve)] = curve.torque_nm[:length]
    return rows


def predict(peer: str, train: Floats, answers: NDArray[Any] | None, test: Floats) -> NDArray[Any]:
    """Return classes for text ``answers``, numbers for numbers, and flags for none."""
    from sklearn import ensemble

    if answers is None:
        forest = ensemble.IsolationForest(contamination=0.01, random_state=0)
        return np.asarray(forest.fit(train).predict(test) < 0)
    is_number = answers.dtype.kind == "f"
    if peer == FOREST:
        kind = ensemble.RandomForestRegressor if is_number else ensemble.RandomForestClassifier
        model = kind(100, max_features="sqrt", random_state=0)
    else:
        model = _rocket(is_number, weighted=peer == WEIGHTED_ROCKET)
    found = np.asarray(model.fit(train, answers).predict(test))
    return found.clip(answers.min(), answers.max()) if is_number else found  # as tqml does


def rocket_cost(train: Floats, answers: NDArray[Any]) -> tuple[float, float, float]:
    """Return the seconds, processor seconds and peak bytes of a fit, once it is compiled."""
    _rocket(False).fit(train[:20], np.arange(20) % 2)
    began, worked = time.perf_counter(), time.process_time()
    _rocket(False).fit(train, answers)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return time.perf_counter() - began, time.process_time() - worked, peak


def _rocket(is_number: bool, weighted: bool = False) -> Any:
    from aeon.classification.convolution_based import MiniRocketClassifier
    from aeon.regression.convolution_based import MiniRocketRegressor

    if is_number:
        return MiniRocketRegressor(random_state=0)
    return MiniRocketClassifier(class_weight="balanced" if weighted else None, random_state=0)
