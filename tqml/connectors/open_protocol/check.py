"""Asks a controller what it grants, and shows what it sends. Nothing is stored."""

import time
from collections.abc import Callable

from tqml.connectors.open_protocol.fields import RESULT_UNITS
from tqml.connectors.open_protocol.framing import LinkError, Message, Mid
from tqml.connectors.open_protocol.link import Link
from tqml.connectors.open_protocol.meaning import Interpreter
from tqml.connectors.open_protocol.pairing import Part, decode
from tqml.connectors.open_protocol.raw_log import raw_log
from tqml.connectors.open_protocol.session import RevisionError, Session
from tqml.connectors.open_protocol.traces import Trace
from tqml.connectors.settings import ControllerSettings
from tqml.connectors.tightening import clock_warnings
from tqml.errors import InputError

_BETWEEN_STARTS_S = 0.25


def check(settings: ControllerSettings, wait_s: float, tell: Callable[[str], None]) -> list[str]:
    """Wait up to ``wait_s`` for one tightening, and return the problems found."""
    interpreter = Interpreter()
    problems: list[str | None] = []
    parts: list[Part] = []

    def take(message: Message) -> bool:
        try:
            for part in decode(message, settings.byte_order):
                parts.append(part)
                interpreter.learn(part)
                problems.extend(clock_warnings(part.recorded_at, part.stamp))
        except InputError as error:
            problems.append(f"A message cannot be read: {error}.")
        return True

    link = Link(settings, take, raw_log(settings.raw_log, problems.append))
    session = Session(link)
    try:
        _open(session, link, tell)
        tell(f"Connected to {session.identity or 'a controller'} at revision {session.revision}.")
        if session.result_revision:
            tell(f"Final values: granted, MID 0061 revision {session.result_revision}.")
        if session.has_operations:
            tell("Final values: granted, MID 1201 and 1202.")
        if session.has_spindles:
            tell("Final values of several spindles: granted, MID 0101.")
        if session.quantities:
            tell(f"Traces: granted, {' and '.join(session.quantities)}.")
        if wait_s and session.granted:
            tell(f"Waiting up to {wait_s:g} s for a tightening ...")
            deadline = time.monotonic() + wait_s
            while (lacking := session.granted - {part.slot for part in parts}) and (
                time.monotonic() < deadline
            ):
                link.listen()
            if lacking:
                what = ", ".join(sorted(lacking)) if parts else "a tightening"
                problems.append(f"Waited {wait_s:g} s in vain for {what}.")
        link.stop()
    except LinkError as error:
        problems.append(f"No connection to {settings.address}: {error}.")
    finally:
        link.close()
    for part in parts:
        if isinstance(part, Trace) and (fault := part.unusable):
            problems.append(f"Result {part.result_id}: {fault}.")
        else:
            bolt = f" bolt {part.bolt}" if part.bolt else ""
            tell(f"Result {part.result_id}{bolt}, {_describe(part)}.")
    found = (*session.refusals.values(), *problems, interpreter.zeros_problem)
    return list(dict.fromkeys(filter(None, found)))


def _open(session: Session, link: Link, tell: Callable[[str], None]) -> None:
    while True:
        try:
            return session.open()
        except LinkError as error:
            if not (session.learn_from(error) or isinstance(error, RevisionError)):
                raise
            tell(f"Starting: {error}.")
            link.close()
            time.sleep(_BETWEEN_STARTS_S)


def _describe(part: Part) -> str:
    if isinstance(part, Trace):
        peak, unit = abs(part.values).max(initial=0), " N·m" if part.slot == "torque" else "°"
        count, order = len(part.values), part.byte_order
        return f"{part.slot} trace: {count:,} samples, {order}-endian, up to {peak:.5g}{unit}"
    if part.mid == Mid.OPERATION:
        return f"{part.result}"
    program = f"program {part.program} {part.program_name or ''}".strip()
    torque = f"{part.torque} {RESULT_UNITS.get(part.unit or 1, 'in an unknown unit')}"
    why = f" ({'; '.join(part.reasons)})" if part.result == "nok" and part.reasons else ""
    return f"final values: {part.result}{why}, {torque}, {part.angle_deg}°, {program}"
