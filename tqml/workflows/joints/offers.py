"""Limits to offer for a joint, and how many of its stored curves a limit would reject."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.errors import InputError
from tqml.joint import ESTIMATES, Joint
from tqml.judging.limits import broken_limits
from tqml.specification import Specification, suggest
from tqml.store.database import Store
from tqml.store.records import Query
from tqml.verdict import GOOD_LABEL, Verdict

NEWEST_CURVES = 2000
MIN_GOOD_CURVES = 30
_OFFERED = (
    "peak_torque_nm",
    "prevailing_torque_nm",
    "rundown_angle_deg",
    "clamping_angle_deg",
    "clamping_gradient_nm_per_deg",
)
_NEARLY_ALL = 0.98  # of the good curves must have a feature, or its limit would reject the rest
# Four deviations either way give a Cpk of 1.33. These quantiles lie two from the median.
_QUANTILES = 0.023, 0.5, 0.977
_LEAST_ROOM = 0.03  # of the median: no transducer is calibrated much closer
# What a controller may mean by its torque and its angle, the likeliest first.
_MEANINGS = {
    "torque_nm": ("peak_torque_nm", "final_torque_nm"),
    "angle_deg": ("total_angle_deg", "clamping_angle_deg", "final_angle_deg"),
}
_AGREEMENT = 0.03  # of a feature with the value that the controller held against its window

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Preview:
    """Of ``curves``, the limit ``rejects`` so many, of which ``rejects_good`` count as good now.

    ``unmeasured`` of them lack the value, as an estimate does until the curve is judged again.
    """

    name: str
    min: float | None
    max: float | None
    curves: int
    rejects: int
    rejects_good: int
    unmeasured: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Offer(Preview):
    source: Literal["controller", "good_curves"]


def preview_limits(store: Store, joint: str, limits: Mapping[str, object]) -> list[Preview]:
    """Hold the newest curves against limits, given as a specification's table of them."""
    known = (*FEATURE_NAMES, *ESTIMATES)
    for name in limits:
        if name not in known:
            raise InputError(f"{name!r} is no feature or estimate{suggest(name, known)}")
    checked = Joint(joint, Specification.from_dict({"limits": dict(limits)})).limits
    curves = _newest(store, joint)
    return [_preview(curves, name, bounds) for name, bounds in checked.items()]


def offer_limits(store: Store, joint: str) -> list[Offer]:
    """Return the controller's own windows, then limits that the good curves keep with room."""
    curves = _newest(store, joint)
    good = [verdict for verdict, is_good in curves if is_good]
    sources: dict[Literal["controller", "good_curves"], dict[str, Bounds]] = {
        "controller": _of_controller(good or [verdict for verdict, _ in curves]),
        "good_curves": _of_good_curves(good),
    }
    return [
        Offer(**{f: getattr(preview, f) for f in Preview.__slots__}, source=source)
        for source, limits in sources.items()
        for preview in (_preview(curves, name, bounds) for name, bounds in limits.items())
    ]


def _newest(store: Store, joint: str) -> list[tuple[Verdict, bool]]:
    """Return verdicts, each with whether it is good: by its label, if it has one."""
    rows = store.find(Query(joint=joint, has_curve=True), limit=NEWEST_CURVES)
    pairs = ((row.verdict, row.label) for row in rows)
    return [(v, label == GOOD_LABEL if label else v.verdict == "ok") for v, label in pairs]


def _preview(curves: Sequence[tuple[Verdict, bool]], name: str, bounds: Bounds) -> Preview:
    low, high = bounds
    joint = Joint("", Specification.from_dict({"limits": {name: {"min": low, "max": high}}}))
    rejected = [
        (finding, is_good)
        for verdict, is_good in curves
        for finding in broken_limits(joint, verdict.features, verdict.estimates)
    ]
    return Preview(
        name=name,
        min=low,
        max=high,
        curves=len(curves),
        rejects=len(rejected),
        rejects_good=sum(is_good for _, is_good in rejected),
        unmeasured=sum(finding.value is None for finding, _ in rejected),
    )


def _of_good_curves(good: Sequence[Verdict]) -> dict[str, Bounds]:
    limits: dict[str, Bounds] = {}
    for name in _OFFERED:
        values = [value for verdict in good if (value := verdict.features.get(name)) is not None]
        if len(values) < max(MIN_GOOD_CURVES, _NEARLY_ALL * len(good)):
            continue
        low, median, high = np.quantile(values, _QUANTILES).tolist()
        room = _LEAST_ROOM * abs(median)
        low, high = min(2 * low - median, median - room), max(2 * high - median, median + room)
        if high > low:
            digits = 1 - math.floor(math.log10(high - low))  # two of the window's width
            step = 10.0**-digits
            low, high = math.floor(low / step) * step, math.ceil(high / step) * step
            is_open_below = low <= 0 <= min(values)
            limits[name] = None if is_open_below else round(low, digits), round(high, digits)
    return limits


def _of_controller(verdicts: Sequence[Verdict]) -> dict[str, Bounds]:
    """Return the newest program's windows, each on the feature that agrees with its values.

    The window of an early step agrees with none. Of several for one feature, the last step's wins.
    """
    reports = [(v, v.controller_report.limits) for v in verdicts if v.controller_report]
    newest = next((limits for _, limits in reports if limits), ())
    held: defaultdict[object, list[tuple[Verdict, float | None]]] = defaultdict(list)
    for verdict, limits in reports:
        for limit in limits:
            held[limit._replace(value=None)].append((verdict, limit.value))
    offers: dict[str, Bounds] = {}
    for limit in newest:
        cases, names = held[limit._replace(value=None)], _MEANINGS.get(limit.quantity, ())
        agreeing = Counter(
            n for v, value in cases for n in names if _agree(v.features.get(n), value)
        )
        fitting = [name for name in names if 2 * agreeing[name] > len(cases)]
        if limit.value is None and limit.step is None and limit.quantity == "torque_nm":
            fitting = list(names)
        low, high = limit.low, limit.high
        if fitting and (low, high) != (None, None) and (low is None or high is None or low < high):
            offers[fitting[0]] = low, high
    return offers


def _agree(feature: float | None, value: float | None) -> bool:
    if feature is None or value is None:
        return False
    return math.isclose(feature, value, rel_tol=_AGREEMENT)
