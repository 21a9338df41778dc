import numpy as np
import pytest

from tqml.analysis.capability import Capability, capability


def test_indices_match_a_calculation_by_hand():
    # Mean 11, sample deviation sqrt(20 / 3), moving ranges 4, 2 and 4.
    result = capability([8, 12, 10, 14], 2, 17)

    within = (10 / 3) / 1.128  # the tables print d2 to four digits
    assert (result.cp, result.cpk) == pytest.approx((15 / 6 / within, 6 / 3 / within), rel=1e-3)
    assert (result.pp, result.ppk) == pytest.approx((15 / 6 / 2.58199, 6 / 3 / 2.58199), rel=1e-5)


def test_drift_lowers_ppk_and_leaves_cpk():
    noise = np.random.default_rng(0).normal(10, 0.1, 20_000)

    steady = capability(noise, 9.4, 10.6)
    drifting = capability(noise + np.linspace(-0.3, 0.3, len(noise)), 9.4, 10.6)

    # Sampling error of a deviation from 20,000 values is under 1 %.
    assert (steady.cpk, steady.ppk, drifting.cpk) == pytest.approx((2, 2, 2), rel=0.02)
    assert drifting.ppk == pytest.approx(1, rel=0.02)


def test_one_limit_gives_only_the_k_indices():
    result = capability([9, 10, 11], None, 7)

    assert (result.cp, result.pp, result.ppk) == (None, None, -1)
    assert (result.below, result.above) == (0, 3)


@pytest.mark.parametrize("values", [[1.4], [0.1] * 7])
def test_no_spread_gives_no_index(values):
    result = capability(values, 0, 2)

    assert (result.cp, result.cpk, result.pp, result.ppk) == (None,) * 4


def test_absent_values_are_left_out():
    assert capability([None, np.nan], 0, 1) == Capability(count=0)
    assert capability([1, None, 2, np.nan, 4], 0, 5) == capability([1, 2, 4], 0, 5)
