"""Tell a list of final values, one row for each tightening, from the samples of one curve.

Samples follow from their neighbours. Final values scatter about their target.
"""

import re

import numpy as np

from tqml.curve import MIN_SAMPLES, Floats
from tqml.readers.tables.layout import Layout, NoTableError
from tqml.readers.tables.names import named_quantity
from tqml.readers.tables.numbers import EITHER, parse_numbers
from tqml.units import plain

_FINAL = re.compile(r"final|peak|result|ergebnis|abschlie|spitzen|\bend|konecn")
_QUICKEST_CYCLE_S = 0.5  # rows that follow each other faster are samples
# Independent values turn at 2 of 3 steps, and the angle of a curve at hardly any.
_TURNING_SHARE = 0.35
# The mean squared step is twice the variance for independent values, and near 0 along a curve.
_STEP_TO_VARIANCE = 0.6
_LEVEL_TO_SCATTER = 4  # final torques lie far from zero; the noise of an idle tool does not


def results_error(source: str) -> NoTableError:
    return NoTableError(
        "it holds no curve: its rows look like the final values of many tightenings; "
        "export the curves, which tools also call traces or graphs",
        source,
    )


def are_results(channels: dict[str, Floats], torque_name: str = "") -> bool:
    """Judge the channels in the order of the file."""
    torque, angle, time_s = (channels.get(name) for name in ("torque_nm", "angle_deg", "time_s"))
    if torque is None or len(torque) < MIN_SAMPLES:
        return False
    with np.errstate(all="ignore"):
        if time_s is not None and _is_scattered(time_s):  # durations, or rows out of order
            order = np.argsort(time_s, kind="stable")
            return _is_scattered(torque[order]) or (
                angle is not None and _is_scattered(angle[order])
            )
        if time_s is not None and 0 < np.ptp(time_s) < _QUICKEST_CYCLE_S * len(time_s):
            return False
        if _FINAL.search(plain(torque_name)) and _turns_often(torque if angle is None else angle):
            return True
        if angle is None or not np.ptp(angle):
            return _is_at_target(torque)
        steps = np.abs(np.diff(angle))  # uneven in a list that is sorted by angle
        return _is_scattered(angle) or (_is_at_target(torque) and steps.std() > steps.mean())


def is_result_list(layout: Layout, rows: list[list[str]]) -> bool:
    """Judge a table whose columns could not be chosen, so that no option is suggested in vain."""
    columns: dict[str | None, list[Floats]] = {"torque": [], "angle": []}
    for index in layout.numeric[:200]:
        values = parse_numbers([row[index] for row in rows if index < len(row)], EITHER)
        values = values[np.isfinite(values)]
        name = layout.names[index] if index < len(layout.names) else ""
        if len(values) > 2 and values.min() < values.max():
            columns.setdefault(named_quantity(name), []).append(values)
    with np.errstate(all="ignore"):
        if not columns["torque"]:
            others = [v for own in columns.values() for v in own if (np.diff(v) != 1).any()]
            return len(others) > 1 and all(map(_is_scattered, others))
        is_final = any(_FINAL.search(plain(n)) for n in layout.names if named_quantity(n))
        return all(map(_is_scattered, columns["angle"])) and (
            any(map(_is_at_target, columns["torque"]))
            or (is_final and all(map(_turns_often, columns["torque"])))
        )


def step_to_variance(values: Floats) -> float:
    """Return von Neumann's ratio."""
    return float(np.mean(np.diff(values) ** 2) / values.var())


def _turns_often(values: Floats) -> bool:
    signs = np.sign(np.diff(values))
    signs = signs[signs != 0]
    turns = np.count_nonzero(signs[1:] != signs[:-1])
    return bool(len(signs) > len(values) / 3 and turns > _TURNING_SHARE * len(signs))


def _is_scattered(values: Floats) -> bool:
    # One stale row makes the ratio large too, but it leaves the usual step small.
    inner = values[len(values) // 10 :]
    return _turns_often(values) and step_to_variance(inner) > _STEP_TO_VARIANCE


def _is_at_target(torque: Floats) -> bool:
    level = np.median(torque)
    is_loaded = abs(level) > _LEVEL_TO_SCATTER * np.median(np.abs(torque - level))
    return bool(is_loaded) and _is_scattered(torque)
