import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tqml.curve import Curve
from tqml.errors import TqmlError
from tqml.store import samples


@given(
    st.lists(st.floats(-9e11, 9e11), min_size=20, max_size=40),
    st.sampled_from([0, 2, 6, None]),
)
def test_any_numbers_come_back_exactly(values, decimals):
    values = values if decimals is None else [round(value, decimals) for value in values]
    assume(len(set(values)) > 1)
    curve = Curve(torque_nm=values, time_s=np.arange(len(values)) / 3, force_n=[7.5] * len(values))

    assert Curve(**samples.unpack(samples.pack(curve))).to_dict() == curve.to_dict()


def test_a_controllers_resolution_takes_a_byte_a_sample():
    steps = np.random.default_rng(0).integers(-100, 100, 1000)
    curve = Curve(torque_nm=steps.cumsum() / 1000, angle_deg=np.abs(steps).cumsum() / 4)

    assert len(samples.pack(curve)) < 2 * 1000 + 50


def test_a_newer_format_is_refused():
    blob = samples.pack(Curve(torque_nm=range(20), angle_deg=range(20)))

    with pytest.raises(TqmlError, match="upgrade tqml"):
        samples.unpack(b"\x02" + blob[1:])
