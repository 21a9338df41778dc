"""Curves drawn with a ruler, so that every expected value is plain. They owe nothing to tqml."""

import numpy as np

from tqml import Curve

# Rundown at 1 N·m, seating at 1,080°, then 0.1 N·m/° up to 10 N·m.
GOOD = [(0, 1), (1080, 1), (1170, 10)]


def drawn(corners, samples=800, noise_nm=0.0, seed=0, **fields):
    """Join corners of angle and torque; the tool turns at 100 rpm."""
    angle_deg = np.linspace(corners[0][0], corners[-1][0], samples)
    torque_nm = np.interp(angle_deg, *zip(*corners, strict=True))
    torque_nm += noise_nm * np.random.default_rng(seed).standard_normal(samples)
    channels = {"torque_nm": torque_nm, "angle_deg": angle_deg, "time_s": angle_deg / 600}
    return Curve(**channels | fields)
