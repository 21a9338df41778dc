"""Results of Bosch Rexroth System 350 and Nexo controllers. Any key can be switched off."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tqml.controller_report import ControllerReport
from tqml.curve import MAX_SAMPLES, Floats
from tqml.errors import InputError, TooLargeError
from tqml.readers.facts import parse_date, parse_result, result_or_none
from tqml.readers.json_values import kind_of, name_of, samples
from tqml.readers.options import Note, Notify
from tqml.readers.record import Record
from tqml.readers.rexroth_report import final_value, nok_reasons, rexroth_report, rexroth_tags
from tqml.readers.text import printable, quoted, short_text
from tqml.units import parse_unit

STEPS = "tightening steps"
GRAPH_CHANNELS = {
    "torque values": "torque_nm",
    "angle values": "angle_deg",
    "time values": "time_s",
}
MAX_SPINDLES = 256  # System 350 drives 40
# What a spindle takes from the result of its application if it has none of its own.
_SHARED = ("id code", "date", "cycle", "torque unit", "location name", "cell id", "result")


class Graphs(NamedTuple):
    """The steps' samples joined, and how many each step has."""

    channels: dict[str, Floats]
    counts: list[int]


def is_rexroth(result: dict[str, Any]) -> bool:
    if STEPS in result or "prg nr" in result or "prg name" in result:
        return True
    return "appl nr" in result or "appl name" in result or "no of channels" in result


def rexroth_records(
    result: dict[str, Any], source: str, name: str, number: int | None, notify: Notify
) -> Iterator[Record | InputError]:
    """Yield a record for each spindle. Those of an application have ids that end in ``#2``."""
    spindles = result.get("channels")
    if result.get(STEPS) or not spindles or not isinstance(spindles, list):
        yield rexroth_record(result, source, name, number, notify)
        return
    if len(spindles) > MAX_SPINDLES:
        raise TooLargeError(f"it has more than the limit of {MAX_SPINDLES} spindles", source)
    objects = [spindle if isinstance(spindle, dict) else {} for spindle in spindles]
    # A spindle is not to blame for its neighbour, but the application's NOK must not get lost.
    is_unexplained = result_or_none(result.get("result")) == "nok" and all(
        result_or_none(spindle.get("result")) == "ok" for spindle in objects
    )
    shared = {key: result.get(key) for key in _SHARED} | {"prg name": result.get("appl name")}
    for spindle, tag in zip(spindles, _spindle_names(objects), strict=True):
        place = f"{source}, spindle {tag}".removeprefix(", ")
        try:
            if not isinstance(spindle, dict):
                raise InputError(f"it is {kind_of(spindle)}, not an object", place)
            own = spindle | {k: v for k, v in shared.items() if _is_blank(spindle.get(k))}
            record = rexroth_record(own, place, name, number, notify)
        except InputError as error:
            yield error
            continue
        record.id, record.tags["spindle"] = record.id and f"{record.id}#{tag}", tag
        if is_unexplained:
            reasons = ("the application as a whole is NOK, although each spindle is OK",)
            record.controller_result = "nok"
            record.controller_report = replace(
                record.controller_report or ControllerReport(), reasons=reasons
            )
        yield record


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _spindle_names(spindles: list[dict[str, Any]]) -> list[str]:
    for key in ("nr", "node id"):
        names = [short_text(spindle.get(key)) for spindle in spindles]
        if all(names) and len(set(names)) == len(names):
            return names
    return [str(number + 1) for number in range(len(spindles))]


def rexroth_record(
    result: dict[str, Any],
    source: str,
    name: str,
    number: int | None,
    notify: Notify,
    graphs: Graphs | None = None,
) -> Record:
    """Join the steps of one spindle into one curve; time and angle run on across them.

    Alone in file ``name`` it takes that as its id, and with a ``number`` among others its cycle.
    An audit gives the ``graphs`` that it has read already. It shows no steps or limits, which
    cost more than all the rest, so there a report holds only the reasons for a NOK.
    """
    verdict = name_of(result.get("result"), "'result'", source)
    try:
        controller_result = parse_result(verdict) if verdict else None
    except ValueError as error:
        raise InputError(str(error), source) from None
    to_nm, no_curve = _torque_factor(result, source, notify), ""
    listed = result.get(STEPS)
    try:
        channels, counts = graphs or _graphs(listed, source, notify)
    except InputError as error:
        if controller_result != "nok" and not isinstance(error, _NoGraphError):
            raise
        channels, counts, no_curve = {}, [], error.cause
    if channels and to_nm != 1:
        with np.errstate(over="ignore"):  # the curve refuses what overflows
            channels["torque_nm"] *= to_nm
    part_id = name_of(result.get("id code"), "'id code'", source)
    program = name_of(result.get("prg name"), "'prg name'", source)
    record = Record(
        channels=channels,
        id=(name if number is None else None) or name_of(result.get("cycle"), "'cycle'", source),
        joint=program and printable(program),
        part_id=part_id and printable(part_id),  # scanned codes hold separators such as GS
        controller_result=controller_result,
        tags=rexroth_tags(result),
        file_name=name or None,
        source=source,
        no_curve=no_curve,
    )
    if graphs is None or controller_result == "nok":
        steps = [step for step in listed if type(step) is dict] if type(listed) is list else []
        reasons = nok_reasons(result, steps, to_nm) if controller_result == "nok" else ()
        if graphs:
            record.controller_report = ControllerReport(reasons=reasons)
        else:
            report = rexroth_report(steps, counts or [0] * len(steps), to_nm, reasons)
            record.controller_report = report
            record.final_torque_nm = final_value(steps, report, "torque", to_nm)
            record.final_angle_deg = final_value(steps, report, "angle")
    if isinstance(date := result.get("date"), str):
        try:
            record.recorded_at = parse_date(date)
        except ValueError as error:  # an unset clock is no reason to lose the curve
            notify(Note(source, f"the date is left out: {error}", warning=True))
    return record


def _torque_factor(result: dict[str, Any], source: str, notify: Notify) -> float:
    if (text := result.get("torque unit")) == "Nm":
        return 1.0
    if _is_blank(text):
        notify(Note(source, "the result has no 'torque unit'; N·m is assumed", warning=True))
        return 1.0
    unit = parse_unit(text) if isinstance(text, str) else None
    if unit is None or unit.quantity != "torque":
        raise InputError(f"'torque unit' is {kind_of(text)}, no unit of torque", source)
    notify(Note(source, f"torque is converted from {unit.symbol}"))
    return unit.factor


class _NoGraphError(InputError):
    """The result is sound, and has no samples."""


def _graphs(steps: object, source: str, notify: Notify) -> Graphs:
    if not isinstance(steps, list):
        raise _NoGraphError(f"the Rexroth result has no list of {STEPS!r}, so no curve", source)
    each = [_step_graph(step, number, source) for number, step in enumerate(steps, 1)]
    counts = [len(graph.get("torque values", ())) for graph in each]
    if sum(counts) > MAX_SAMPLES:
        cause = f"the steps have {sum(counts):,} samples; the limit is {MAX_SAMPLES:,}"
        raise TooLargeError(cause, source)
    if not (graphs := list(filter(None, each))):
        raise _NoGraphError("no step has a graph; switch on graph output in the controller", source)
    if len(graphs) < len(steps):
        notify(Note(source, "a step has no graph, so the curve lacks that part", warning=True))
    channels = {}
    for key, channel in GRAPH_CHANNELS.items():
        parts = [graph[key] for graph in graphs if key in graph]
        if len(parts) == len(graphs):
            channels[channel] = _joined(parts, key, source)
        elif parts:  # nothing is filled in
            notify(Note(source, f"a step has no {quoted(key)}, so the curve is read without any"))
    if len(channels) < 2:
        raise InputError("neither angle nor time values are in every step", source)
    return Graphs(channels, counts)


def _joined(parts: list[Any], key: str, source: str) -> Floats:
    if all(type(part) is list for part in parts):
        joined: list[Any] = []
        for part in parts:
            joined += part
        return samples(joined, key, source)
    return np.concatenate([samples(p, key, source) if type(p) is list else p for p in parts])


def _step_graph(step: object, number: int, source: str) -> dict[str, Any]:
    """Return the channels in which a step has samples, as lists or arrays of one length."""
    if not isinstance(step, dict):
        raise InputError(f"step {number} is {kind_of(step)}, not an object", source)
    found: dict[str, Any] = {}
    for graph in (step.get("graph"), step.get("graph_b64")):
        if graph and not isinstance(graph, dict):
            raise InputError(f"the graph of step {number} is {kind_of(graph)}", source)
        for key in GRAPH_CHANNELS:
            if graph and key not in found and (values := graph.get(key)):
                is_list = isinstance(values, list)
                found[key] = values if is_list else _decoded(graph, key, number, source)
    if found and "torque values" not in found:
        raise InputError(f"step {number} has no list of 'torque values'", source)
    for key, values in found.items():
        if len(values) != (count := len(found["torque values"])):
            cause = f"unequal lengths in step {number}: {len(values)} {key}, {count} torque values"
            raise InputError(cause, source)
    return found


def _decoded(graph: dict[str, Any], key: str, number: int, source: str) -> Floats:
    """Return a channel of ``graph_b64``: big-endian int32 in base64, divided by its scale."""
    what, scale_key = f"{quoted(key)} of step {number}", key.replace("values", "scale")
    if not isinstance(text := graph[key], str):
        raise InputError(f"{what} is {kind_of(text)}, not a list or base64", source)
    try:
        data = base64.b64decode("".join(text.split()).rstrip("=") + "==")
        scale = float(graph.get(scale_key, 0))
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{what} is no base64, or its scale is no number", source) from None
    if not 1e-12 < abs(scale) < 1e12:
        raise InputError(f"{what} is text, and has no usable {quoted(scale_key)}", source)
    points = graph.get("points")
    if len(data) % 4 or (type(points) is int and len(data) != 4 * points):
        expected = f"{points:,} points" if type(points) is int else "values"
        raise InputError(f"{what} has {len(data):,} bytes, not {expected} of 4 bytes", source)
    return np.frombuffer(data, ">i4") / scale
