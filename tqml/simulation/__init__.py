"""Seeded tightening curves whose truth is known."""

from tqml.simulation.defects import defects_of
from tqml.simulation.design import Design
from tqml.simulation.families import FAMILIES
from tqml.simulation.line import Simulated, Truth, simulate
from tqml.simulation.presets import KINDS, PRESETS
from tqml.simulation.variety import random_design

__all__ = [
    "FAMILIES",
    "KINDS",
    "PRESETS",
    "Design",
    "Simulated",
    "Truth",
    "defects_of",
    "random_design",
    "simulate",
]
