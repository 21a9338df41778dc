"""How a tool counts and records must change neither the verdict nor the seating point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.shapes import drawn
from tqml import Curve
from tqml.joint import Joint
from tqml.judging import judge

BARE = Joint("any")


@st.composite
def runs(draw):
    """Draw a good run or a stripped one, with a top of 10 N·m, and say where it seats."""
    seating_deg, rise_deg = draw(st.integers(700, 3000)), draw(st.integers(50, 300))
    first_nm = draw(st.floats(0.2, 1.5))
    corners = [(0, first_nm), (seating_deg, first_nm + draw(st.floats(0, 2)))]
    corners += [(seating_deg + rise_deg, 10)]
    if is_stripped := draw(st.booleans()):
        corners += [(seating_deg + rise_deg + 120, 3), (seating_deg + rise_deg + 700, 2)]
    curve = drawn(corners, 1500, noise_nm=0.03, seed=draw(st.integers(0, 99)))
    return curve, seating_deg, is_stripped


def _scaled(torque, angle, draw):
    return torque * 10 ** draw(st.floats(-3, 3)), angle


def _negative(torque, angle, draw):
    return -torque, angle * draw(st.sampled_from([1, -1]))


def _offset(torque, angle, draw):
    return torque + draw(st.floats(-0.15, 0.15)) * np.ptp(torque), angle


def _resampled(torque, angle, draw):
    at = np.linspace(0, len(torque) - 1, draw(st.integers(250, 4000)))
    return tuple(np.interp(at, np.arange(len(torque)), channel) for channel in (torque, angle))


def _idle(torque, angle, draw):
    counts = draw(st.integers(0, 300)), draw(st.integers(0, 300))
    return np.pad(torque, counts), np.pad(angle, counts, "edge")


def _held(torque, angle, draw):
    before, after = draw(st.integers(3, 200)), draw(st.integers(0, 200))
    return tuple(np.r_[[old[-1]] * before, old, [old[-1]] * after] for old in (torque, angle))


def _springing_back(torque, angle, draw):
    share = np.linspace(0, 1, draw(st.integers(3, 80)))[1:]
    back_deg = np.sign(angle[-1] - angle[-9]) * draw(st.floats(0.5, 30))
    return np.r_[torque, torque[-1] * (1 - share)], np.r_[angle, angle[-1] - back_deg * share]


CHANGES = [_resampled, _offset, _springing_back, _idle, _held, _scaled, _negative]


def _check(run, changes, data):
    curve, seating_deg, is_stripped = run
    torque, angle = curve.torque_nm, curve.angle_deg
    for change in changes:
        torque, angle = change(torque, angle, data.draw)

    verdict = judge(Curve(torque_nm=torque, angle_deg=angle), BARE)

    assert verdict.verdict == ("nok" if is_stripped else "ok")
    assert (verdict.defect and verdict.defect.name) == ("stripped_thread" if is_stripped else None)
    # The coarsest samples lie 16° apart.
    assert abs(verdict.features["seating_angle_deg"]) == pytest.approx(seating_deg, abs=16)


@pytest.mark.parametrize("change", CHANGES)
@given(runs(), st.data())
def test_one_change_moves_nothing(change, run, data):
    _check(run, [change], data)


@given(runs(), st.sets(st.sampled_from(CHANGES), min_size=2), st.data())
def test_nor_do_several(run, changes, data):
    _check(run, [change for change in CHANGES if change in changes], data)
