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


def traced(points, per_leg=40, noise_nm=0.0, seed=0):
    """Join points of angle and torque in the order given, each leg in the same time.

    A point's third number, if any, is the count of samples on the way to it.
    """
    counts = [point[2] if len(point) > 2 else per_leg for point in points[1:]]
    at = np.r_[0, np.cumsum(counts)]
    angle_deg, torque_nm = (
        np.interp(np.arange(at[-1] + 1), at, [point[k] for point in points]) for k in (0, 1)
    )
    torque_nm += noise_nm * np.random.default_rng(seed).standard_normal(len(torque_nm))
    return Curve(torque_nm=torque_nm, angle_deg=angle_deg, time_s=0.005 * np.arange(len(angle_deg)))
