import os
import sys

import numpy as np
import pytest

from pipelines.benchmarks import accuracy, accuracy_faults
from pipelines.benchmarks.accuracy_faults import crack_in_clamping, crack_in_rundown, misalign
from tqml.curve import Curve

ANGLE = np.r_[np.arange(0, 1501.0), 1499, 1498]
GOOD = Curve(
    torque_nm=np.r_[0.4 + np.maximum(ANGLE[:-2] - 1400, 0) / 100, 0.5, 0],
    angle_deg=ANGLE,
    time_s=np.arange(len(ANGLE)) / 1000,
)


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """The benchmark sets variables for the commands it starts."""
    monkeypatch.setattr(os, "environ", os.environ.copy())


@pytest.mark.parametrize("severity", [0, 1])
@pytest.mark.parametrize("inject", [crack_in_rundown, crack_in_clamping, misalign])
def test_a_faulty_curve_still_shuts_off_at_the_target(inject, severity):
    curve = inject(GOOD, severity, np.random.default_rng(0))
    assert curve.torque_nm.max() == pytest.approx(1.4)
    assert curve.torque_nm.argmax() == len(curve) - 3
    assert (np.diff(curve.time_s) > 0).all()


@pytest.mark.parametrize(("severity", "left"), [(0, 0.75), (1, 0.4)])
def test_a_crack_in_the_rundown_leaves_a_lower_level(severity, left):
    torque = crack_in_rundown(GOOD, severity, np.random.default_rng(1)).torque_nm
    assert torque[[500, 1350]] == pytest.approx([0.4, 0.4 * left])


def test_a_crack_in_clamping_drops_and_halves_the_gradient():
    torque = crack_in_clamping(GOOD, 1, np.random.default_rng(2)).torque_nm[:-2]
    assert (torque / np.maximum.accumulate(torque)).min() == pytest.approx(0.55, abs=0.01)
    assert torque[-1] - torque[-11] == pytest.approx(0.05, abs=0.002)


def test_misalignment_waves_once_per_turn():
    torque = misalign(GOOD, 1, np.random.default_rng(3)).torque_nm
    amplitudes = np.abs(np.fft.rfft(torque[200:920]))[1:] / 360
    assert amplitudes.argmax() == 1  # two waves in two turns
    assert amplitudes.max() == pytest.approx(0.6 * 0.4, rel=0.01)


def test_the_faults_take_nothing_from_tqml_but_the_curve():
    modules = {getattr(v, "__module__", None) or "" for v in vars(accuracy_faults).values()}
    modules |= {v.__name__ for v in vars(accuracy_faults).values() if type(v) is type(sys)}
    assert {name for name in modules if name.startswith("tqml")} == {"tqml.curve"}


def test_real_events_are_named_without_training(datasets, capsys):
    status = accuracy.main(["general"])
    assert "| events not `ok` | 13 of 13 |" in capsys.readouterr().out
    assert status == 0


def test_an_unknown_row_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        accuracy.main(["speed"])
    assert "no row is named speed" in capsys.readouterr().err
