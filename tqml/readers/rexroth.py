"""Results of Bosch Rexroth System 350 and Nexo controllers. Any key can be switched off."""

from typing import Any

from tqml.curve import Floats
from tqml.errors import InputError
from tqml.readers.facts import parse_date, parse_result
from tqml.readers.json_values import kind_of, name_of, samples
from tqml.readers.options import Note, Notify
from tqml.readers.record import Record
from tqml.readers.text import printable, quoted
from tqml.units import parse_unit

STEPS = "tightening steps"
GRAPH_CHANNELS = {
    "torque values": "torque_nm",
    "angle values": "angle_deg",
    "time values": "time_s",
}


def is_rexroth(result: dict[str, Any]) -> bool:
    return STEPS in result or "prg nr" in result or "appl nr" in result or "prg name" in result


def rexroth_record(
    result: dict[str, Any],
    source: str,
    name: str,
    number: int | None,
    joint: str | None,
    notify: Notify,
    channels: dict[str, Floats] | None = None,
) -> Record:
    """Join the steps into one curve; time and angle run on across them.

    Alone in file ``name`` it takes that as its id, and with a ``number`` among others its cycle.
    ``channels`` are the joined graphs, if they have been read already.
    """
    channels = channels or _channels(_graphs(result, source, notify), source)
    if (unit_text := result.get("torque unit")) is None:
        notify(Note(source, "the result has no 'torque unit'; N·m is assumed", warning=True))
    elif unit_text != "Nm":
        unit = parse_unit(unit_text) if isinstance(unit_text, str) else None
        if unit is None or unit.quantity != "torque":
            raise InputError(f"'torque unit' is {kind_of(unit_text)}, no unit of torque", source)
        channels["torque_nm"] *= unit.factor
        notify(Note(source, f"torque is converted from {unit.symbol}"))
    recorded_at = None
    if isinstance(date := result.get("date"), str):
        try:
            recorded_at = parse_date(date)
        except ValueError as error:  # an unset clock is no reason to lose the curve
            notify(Note(source, f"the date is left out: {error}", warning=True))
    verdict = name_of(result.get("result"), "'result'", source)
    try:
        controller_result = parse_result(verdict) if verdict else None
    except ValueError as error:
        raise InputError(str(error), source) from None
    part_id = name_of(result.get("id code"), "'id code'", source)
    return Record(
        channels=channels,
        id=(name if number is None else None) or name_of(result.get("cycle"), "'cycle'", source),
        joint=joint or name_of(result.get("prg name"), "'prg name'", source),
        part_id=part_id and printable(part_id),  # scanned codes hold separators such as GS
        recorded_at=recorded_at,
        controller_result=controller_result,
        file_name=name or None,
        source=source,
    )


def _graphs(result: dict[str, Any], source: str, notify: Notify) -> dict[int, dict[str, Any]]:
    """Return the graphs that hold samples, by the number of their step."""
    steps = result.get(STEPS)
    if steps is None and "channels" in result:
        raise InputError("a Rexroth multi-spindle result is not supported; send channels", source)
    if not isinstance(steps, list):
        raise InputError(f"the Rexroth result has no list of {STEPS!r}, so no curve", source)
    graphs = {}
    for number, step in enumerate(steps, 1):
        if not isinstance(step, dict):
            raise InputError(f"step {number} is {kind_of(step)}, not an object", source)
        graph = step.get("graph")
        if graph is None and "graph_b64" in step:
            raise InputError(
                "'graph_b64' is not supported; have the controller send 'graph'", source
            )
        if graph is not None and not isinstance(graph, dict):
            raise InputError(f"the graph of step {number} is {kind_of(graph)}", source)
        if graph and any(map(graph.get, GRAPH_CHANNELS)):
            graphs[number] = graph
    if not graphs:
        raise InputError("no step has a graph; switch on graph output in the controller", source)
    if len(graphs) < len(steps):
        notify(Note(source, "a step has no graph, so the curve lacks that part", warning=True))
    return graphs


def _channels(graphs: dict[int, dict[str, Any]], source: str) -> dict[str, Floats]:
    channels = {}
    for key, channel in GRAPH_CHANNELS.items():
        if channel != "torque_nm" and not any(graph.get(key) for graph in graphs.values()):
            continue
        joined: list[Any] = []
        for number, graph in graphs.items():
            values = graph.get(key)
            if not isinstance(values, list):
                raise InputError(f"step {number} has no list of {quoted(key)}", source)
            if len(values) != len(graph["torque values"]):
                raise InputError(
                    f"unequal lengths in step {number}: {len(values)} {key}, "
                    f"{len(graph['torque values'])} torque values",
                    source,
                )
            joined += values
        channels[channel] = samples(joined, key, source)
    return channels
