import numpy as np
import pytest

from tqml.analysis import analyse
from tqml.curve import Curve
from tqml.learning.baseline.cracks import find_crack

ANGLE = np.arange(0, 1601.0)
CLEAN = 0.4 + np.maximum(ANGLE - 1500, 0) / 100


def dipped(at_deg, depth_nm, back_deg, slows=False):
    """Torque falls within 2°, and regains its line after ``back_deg``."""
    lost = np.interp(ANGLE, [at_deg, at_deg + 2, at_deg + 2 + back_deg], [0, depth_nm, 0])
    time_s = np.cumsum(np.where(slows & (at_deg < ANGLE), 0.005, 0.001))
    return analyse(Curve(torque_nm=CLEAN - lost, angle_deg=ANGLE, time_s=time_s))


@pytest.mark.parametrize(
    ("at_deg", "depth_nm", "back_deg", "slows"),
    [
        (800, 0.15, 600, False),
        (1550, 0.25, 45, False),
        (1530, 0.33, 68, False),
        (800, 0.15, 600, True),
    ],
)
def test_a_lasting_drop_is_found_at_its_place(at_deg, depth_nm, back_deg, slows):
    analysis = dipped(at_deg, depth_nm, back_deg, slows)

    top, foot = find_crack(analysis, {})

    assert at_deg - 12 <= analysis.index_of(top) < analysis.index_of(foot) <= at_deg + 12


@pytest.mark.parametrize(
    "dip",
    [
        pytest.param((1550, 0.25, 20, True), id="at a change of speed"),
        pytest.param((1550, 0.07, 45), id="too shallow"),
        pytest.param((1595, 0.2, 45), id="on braking"),
    ],
)
def test_a_dip_of_the_tool_is_no_crack(dip):
    assert find_crack(dipped(*dip), {}) is None
