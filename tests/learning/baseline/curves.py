"""Simulated curves without a controller's result."""

from dataclasses import replace

import numpy as np

from tqml.joint import Joint
from tqml.judging import judge
from tqml.simulation import simulate

JOINT = Joint("lamp")


def curves(count, seed, kind="plastic", **how):
    made = simulate(kind, count, seed=seed, **how)
    return [replace(curve, controller_result=None) for curve, _ in made]


def flagged(model, some):
    return np.mean([judge(curve, JOINT, model).verdict != "ok" for curve in some])
