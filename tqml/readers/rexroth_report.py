"""What a Rexroth result says beside its graphs: where it was made, its limits, and why NOK."""

import re
from functools import lru_cache
from typing import Any

from tqml.controller_report import (
    MAX_REPORT_ITEMS,
    ControllerLimit,
    ControllerReport,
    ControllerStep,
)
from tqml.readers.facts import result_or_none
from tqml.readers.text import short_text

# Quality codes (System 350 manual, p. 206). Below 128 they are sums of these bits.
_BITS = {
    2: "angle too high",
    4: "angle too low",
    8: "torque too high",
    16: "torque too low",
    32: "gradient too high",
    64: "gradient too low",
}
_CODES = {
    128: "a loosening or another monitor was NOK",
    129: "system fault",
    130: "start or enable was withdrawn",
    131: "timeout",
    132: "synchronisation failed",
    133: "rework",
    135: "the spindle was bypassed",
    136: "too many NOK steps",
    137: "the two torque transducers disagree",
    138: "the two angle transducers disagree",
    139: "the start-up test failed",
}
# "TF Torque" is a target, "MF TorqueMin" a limit, and "MFs TorqueMax" one that stops the tool.
_FUNCTION = re.compile(r"(TF|MF)s? *(.{1,40}?) *(Min|Max)?")
_QUANTITIES = {"torque": "torque_nm", "angle": "angle_deg", "time": "time_s"}
_UNITS = {"torque_nm": " N·m", "angle_deg": "°", "time_s": " s"}
_LOW, _HIGH, _TARGET, _VALUE = 1, 2, 3, 4  # fields of a ControllerLimit


def rexroth_tags(result: dict[str, Any]) -> dict[str, str]:
    """Return the station, tool and spindle, as far as the controller has been told them."""
    get, location = result.get, result.get("location name")
    parts = location if type(location) is list else [location]
    try:
        return dict(
            _tags(get("cell id"), get("tool serial"), get("nr"), get("node id"), *parts[:20])
        )
    except TypeError:  # a list or an object where a name belongs
        return {}


@lru_cache(maxsize=256, typed=True)  # all results of a station say the same
def _tags(
    cell: object, tool: object, nr: object, node: object, *location: object
) -> dict[str, str]:
    tags = {
        "station": short_text("/".join(filter(None, map(short_text, location))))
        or (short_text(cell) if short_text(cell).strip("0") else ""),
        "tool": short_text(tool),
        "spindle": short_text(nr) or short_text(node),
    }
    return {key: text for key, text in tags.items() if text and text != "-1"}


def rexroth_report(
    steps: list[dict[str, Any]], counts: list[int], to_nm: float, reasons: tuple[str, ...]
) -> ControllerReport:
    """``counts`` are the samples of each step; ``to_nm`` converts the result's torque."""
    told, limits, start = [], [], 0
    for number, (step, count) in enumerate(zip(steps, counts, strict=True), 1):
        name = _step_name(step, number)
        span = (start, start + count - 1) if count else (None, None)
        told.append(ControllerStep(name, result_or_none(step.get("result")), *span))
        limits += _limits(step, name, to_nm)
        start += count
    return ControllerReport(
        reasons=reasons,
        steps=tuple(told[:MAX_REPORT_ITEMS]),
        limits=tuple(limits[:MAX_REPORT_ITEMS]),
    )


def nok_reasons(
    result: dict[str, Any], steps: list[dict[str, Any]], to_nm: float
) -> tuple[str, ...]:
    reasons = []
    for number, step in enumerate(steps, 1):
        if result_or_none(step.get("result")) == "nok":
            name = _step_name(step, number)
            reasons += _reasons(step, _limits(step, name, to_nm), f" in step {name!r}")
    return tuple(reasons[:MAX_REPORT_ITEMS] or _reasons(result, [], ""))


def final_value(
    steps: list[dict[str, Any]], report: ControllerReport, quantity: str, factor: float = 1
) -> float | None:
    """Return the last step's ``torque`` or ``angle``, which counts from that step's threshold."""
    if not steps:
        return None
    if isinstance(value := steps[-1].get(quantity), int | float) and abs(value) < 1e12:
        return float(value * factor)
    last = (_QUANTITIES[quantity], report.steps[-1].name)
    return next((it.value for it in report.limits[::-1] if (it.quantity, it.step) == last), None)


def _step_name(step: dict[str, Any], number: int) -> str:
    return short_text(step.get("name")) or str(number)


@lru_cache(maxsize=256)
def _function(name: str) -> tuple[str, int] | None:
    """Return the quantity that a tightening function watches, and the field that it sets."""
    if not (parts := _FUNCTION.fullmatch(name.strip())) or (parts[1] == "MF" and not parts[3]):
        return None
    field = _TARGET if parts[1] == "TF" else _LOW if parts[3] == "Min" else _HIGH
    return _QUANTITIES.get(parts[2].lower(), short_text(parts[2].lower())), field


def _limits(step: dict[str, Any], name: str, to_nm: float) -> list[ControllerLimit]:
    windows: dict[str, list[Any]] = {}
    functions = step.get("tightening functions")
    for function in functions if type(functions) is list else ():
        try:
            quantity, field = _function(function["name"])  # type: ignore[misc]
            factor = to_nm if quantity == "torque_nm" else 1.0
            setting, value = function["nom"] * factor, function.get("act")
            value = None if value is None else value * factor
        except (TypeError, LookupError, AttributeError, OverflowError):
            continue  # no reason to lose the curve
        if (window := windows.get(quantity)) is None:
            window = windows[quantity] = [quantity, None, None, None, None, name]
        window[field] = setting
        if field != _TARGET or window[_VALUE] is None:  # a target's is from before the overshoot
            window[_VALUE] = value
    return list(map(ControllerLimit._make, windows.values()))


def _reasons(part: dict[str, Any], limits: list[ControllerLimit], where: str) -> list[str]:
    """Put a step's or a result's quality code and broken limits into words."""
    text = short_text(part.get("quality code"))
    code = int(text) if text.isdecimal() else 0
    if code < min(_CODES):
        details = {words: "" for bit, words in _BITS.items() if code & bit}
    else:
        details = {_CODES.get(code, f"quality code {code}"): ""}
    for quantity, low, high, _, value, _ in limits:
        word, unit = quantity.partition("_")[0], _UNITS.get(quantity, "")
        if value is not None and low is not None and value < low:
            details[f"{word} too low"] = f" ({value:g}{unit}, limit {low:g}{unit})"
        if value is not None and high is not None and value > high:
            details[f"{word} too high"] = f" ({value:g}{unit}, limit {high:g}{unit})"
    if not details and (command := short_text(part.get("last cmd"))):
        details[f"ended by {command!r}"] = ""
    return [f"{words}{where}{detail}" for words, detail in details.items()]
