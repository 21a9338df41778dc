"""Two plain detectors as peers, on torque against angle counted back from shut-off."""

from collections.abc import Callable, Sequence

import numpy as np

from tqml.curve import Curve, Floats

_POINTS, _FOLDS, _RATE = 200, 5, 0.01
_MAD_TO_SD = 1.4826
_TRIMMINGS, _TRIMMED_DEVIATIONS = 3, 3.0
_LEAST_OF_PEAK = 0.001  # so that a stretch without scatter divides by no zero

# From the taught rows and the tested ones, a score for each tested row and the limit.
Detector = Callable[[Floats, Floats], tuple[Floats, float]]


def _on_grid(curves: Sequence[Curve], length_deg: float) -> Floats:
    rows = []
    for curve in curves:
        turned = _turned(curve)
        grid = turned[-1] - np.linspace(0, length_deg, _POINTS)
        rows.append(np.interp(grid, turned, curve.torque_nm[: len(turned)]))
    return np.array(rows)


def _turned(curve: Curve) -> Floats:
    assert curve.angle_deg is not None
    return np.maximum.accumulate(curve.angle_deg[: curve.torque_nm.argmax() + 1])


def _off_band(taught: Floats, tested: Floats) -> Floats:
    median = np.median(taught, axis=0)
    sd = _MAD_TO_SD * np.median(np.abs(taught - median), axis=0) + _LEAST_OF_PEAK * median.max()
    return np.asarray(np.abs((tested - median) / sd).mean(axis=1))


def _limit(scores: Floats) -> float:
    return float(np.quantile(scores, 1 - _RATE, method="higher"))


def trimmed_band(taught: Floats, tested: Floats) -> tuple[Floats, float]:
    """The mean absolute z-score, with the band fitted again without the curves far from it."""
    for _ in range(_TRIMMINGS):
        off = _off_band(taught, taught)
        median = np.median(off)
        sd = _MAD_TO_SD * np.median(np.abs(off - median))
        taught = taught[off <= median + _TRIMMED_DEVIATIONS * sd]
    folds = np.arange(len(taught)) % _FOLDS
    unseen = [_off_band(taught[folds != k], taught[folds == k]) for k in range(_FOLDS)]
    return _off_band(taught, tested), _limit(np.concatenate(unseen))


def nearest_neighbour(taught: Floats, tested: Floats) -> tuple[Floats, float]:
    """The Euclidean distance to the nearest taught curve."""
    from sklearn.neighbors import NearestNeighbors

    index = NearestNeighbors(n_neighbors=1).fit(taught)
    return index.kneighbors(tested)[0][:, 0], _limit(index.kneighbors()[0])


PEERS: dict[str, Detector] = {"trimmed band": trimmed_band, "nearest neighbour": nearest_neighbour}


def margins(taught: Sequence[Curve], tested: Sequence[Curve]) -> dict[str, Floats]:
    """Return by how much each tested curve is past each peer's limit."""
    length_deg = float(np.median([np.ptp(_turned(curve)) for curve in taught]))
    rows = _on_grid(taught, length_deg), _on_grid(tested, length_deg)
    return {name: np.subtract(*peer(*rows)) for name, peer in PEERS.items()}
