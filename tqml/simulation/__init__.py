"""Seeded tightening curves whose truth is known."""

from tqml.simulation.defects import defects_of
from tqml.simulation.design import Design
from tqml.simulation.line import Simulated, Truth, simulate
from tqml.simulation.presets import PRESETS
from tqml.simulation.variety import random_design

__all__ = ["PRESETS", "Design", "Simulated", "Truth", "defects_of", "random_design", "simulate"]
