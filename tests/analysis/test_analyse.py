import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.shapes import GOOD, drawn
from tqml import Curve
from tqml.analysis import analyse
from tqml.analysis.signal import running_median
from tqml.errors import InputError
from tqml.simulation import PRESETS, simulate


def phases(curve):
    return [phase.name for phase in analyse(curve).phases if phase.name != "seating"]


@pytest.mark.parametrize("samples", [50, 800, 100_000])
@pytest.mark.parametrize("scale", [0.005, 1, 500])
def test_a_plain_joint_is_measured_at_any_size_and_sample_count(samples, scale):
    curve = drawn([(x, y * scale) for x, y in GOOD], samples)

    features = analyse(curve).features

    assert features["seating_angle_deg"] == pytest.approx(1080, abs=3)
    assert features["prevailing_torque_nm"] == pytest.approx(1 * scale, rel=0.02)
    assert features["clamping_gradient_nm_per_deg"] == pytest.approx(0.1 * scale, rel=0.02)
    assert features["clamping_angle_deg"] == pytest.approx(90, abs=3)
    assert features["clamping_torque_nm"] == pytest.approx(9 * scale, rel=0.01)
    assert features["peak_torque_nm"] == features["final_torque_nm"] == pytest.approx(10 * scale)
    assert features["total_work_j"] == pytest.approx(math.radians(1080 + 495) * scale, rel=0.01)
    assert features["rundown_speed_rpm"] == pytest.approx(100, rel=0.01)
    assert features["yield_angle_deg"] is None
    assert phases(curve) == ["rundown", "clamping"]


@pytest.mark.parametrize(
    ("corners", "expected"),
    [
        ([*GOOD, (1350, 11)], ["rundown", "clamping", "yield"]),
        ([*GOOD, (1270, 2), (1800, 1.5)], ["rundown", "clamping", "collapse"]),
        ([(0, 1), (90, 10)], ["clamping"]),
        ([(0, 1), (1500, 1.01)], ["rundown"]),
        ([(0, 0.5), (1080, 4), (1140, 10)], ["rundown", "clamping"]),
    ],
    ids=["yield", "collapse", "from a threshold", "free spin", "thread forming"],
)
def test_only_phases_that_occurred_are_found(corners, expected):
    assert phases(drawn(corners, noise_nm=0.01)) == expected


def test_yield_and_plateau_are_measured():
    features = analyse(drawn([*GOOD, (1350, 11)], noise_nm=0.02)).features

    assert features["yield_angle_deg"] == pytest.approx(1170, abs=5)
    assert features["plateau_angle_deg"] == pytest.approx(180, abs=10)
    assert features["plateau_torque_nm"] == pytest.approx(10.5, abs=0.1)


@pytest.mark.parametrize(("per_turn", "name"), [(1, "ripple_turn_nm"), (6, "ripple_lobe_nm")])
def test_ripple_has_the_amplitude_put_in(per_turn, name):
    curve = drawn(GOOD)
    wave = 0.3 * np.sin(np.radians(per_turn * curve.angle_deg)) * (curve.angle_deg < 1080)

    features = analyse(replace(curve, torque_nm=curve.torque_nm + wave)).features

    assert features[name] == pytest.approx(0.3, rel=0.1)


def test_a_drop_is_found_where_it_is():
    features = analyse(drawn([(0, 3), (600, 3), (602, 2), (1080, 2), (1170, 10)])).features

    assert features["rundown_drop_nm"] == pytest.approx(1, rel=0.05)
    assert features["rundown_break_nm"] == pytest.approx(1, rel=0.05)
    assert features["rundown_break_ratio"] == pytest.approx(1 / 3, rel=0.05)
    assert features["rundown_drop_angle_deg"] == pytest.approx(600, abs=10)


def test_a_crack_just_before_shut_off_is_no_release():
    features = analyse(drawn([*GOOD, (1172, 7), (1186, 9)], samples=2000)).features

    assert features["clamping_dip_nm"] > 2
    assert features["final_torque_nm"] == pytest.approx(9)


def test_the_other_direction_gives_the_same_amounts():
    curve = drawn(GOOD, noise_nm=0.02)
    mirrored = replace(curve, torque_nm=-curve.torque_nm, angle_deg=-curve.angle_deg)

    features, other = analyse(curve).features, analyse(mirrored).features

    assert other["seating_angle_deg"] == -features["seating_angle_deg"]
    assert other["clamping_work_j"] == features["clamping_work_j"]


@pytest.mark.parametrize("still", [True, False])
def test_time_alone_is_enough(still):
    features = analyse(drawn(GOOD, angle_deg=np.zeros(800) if still else None)).features

    assert features["seating_time_s"] == pytest.approx(1.8, abs=0.01)
    assert features["seating_angle_deg"] is None


def test_what_tools_add_does_not_move_the_seating_point():
    curve = drawn(GOOD, noise_nm=0.01)
    torque, angle = curve.torque_nm.copy(), curve.angle_deg
    torque[400:406] *= 0.2  # a dip between two steps
    order = np.r_[0:300, [299] * 40, 299:280:-1, 280:800]  # a pause, then backing up
    torque_nm = np.r_[[9.5] * 8, torque[order], np.linspace(9, 0, 15)]
    angle_deg = np.r_[[1170] * 8, angle[order], np.linspace(1170, 1165, 15)]

    analysis = analyse(Curve(torque_nm=torque_nm, angle_deg=angle_deg))

    assert analysis["seating_angle_deg"] == pytest.approx(1080, abs=3)
    assert analysis["final_torque_nm"] == pytest.approx(10, abs=0.05)
    assert analysis.phases[0].start_index == 8  # the stale samples belong to no phase
    assert analysis.phases[-1] == ("release", len(torque_nm) - 15, len(torque_nm) - 1)


@pytest.mark.parametrize("kind", PRESETS)
def test_simulated_joints_seat_within_their_knee(kind):
    for curve, truth in simulate(kind, 20):
        late_deg = analyse(curve)["seating_angle_deg"] - truth.seating_angle_deg
        assert -10 < late_deg < PRESETS[kind].knee_deg + 5


def test_running_median_equals_numpys():
    y = np.random.default_rng(0).integers(0, 9, 60).astype(float)
    reaches = [min(4, i, 59 - i) for i in range(60)]

    expected = [np.median(y[i - r : i + r + 1]) for i, r in enumerate(reaches)]

    assert running_median(y, 4).tolist() == expected


@given(
    arrays(float, st.tuples(st.just(3), st.integers(20, 80)), elements=st.floats(-1e6, 1e6)),
    st.booleans(),
)
def test_any_numbers_give_ordered_phases_or_a_clear_error(channels, rising):
    torque, angle, time = channels
    try:
        analysis = analyse(
            Curve(
                torque_nm=torque, angle_deg=np.abs(angle).cumsum() if rising else angle, time_s=time
            )
        )
    except InputError:
        return
    assert not np.isinf(analysis.values).any()
    assert all(0 <= p.start_index <= p.end_index < len(torque) for p in analysis.phases)
    assert all(a.end_index < b.start_index for a, b in pairwise(analysis.phases))
