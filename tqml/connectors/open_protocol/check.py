"""Asks a controller what it grants, and shows what it sends. Nothing is stored."""

import time
from collections.abc import Callable

from tqml.connectors.open_protocol.framing import LinkError, Message
from tqml.connectors.open_protocol.link import Link
from tqml.connectors.open_protocol.meaning import Interpreter
from tqml.connectors.open_protocol.messages import RESULT_UNITS
from tqml.connectors.open_protocol.pairing import Part, decode
from tqml.connectors.open_protocol.raw_log import raw_log
from tqml.connectors.open_protocol.session import RevisionError, Session
from tqml.connectors.open_protocol.settings import ControllerSettings
from tqml.connectors.open_protocol.traces import Trace
from tqml.errors import InputError

_BETWEEN_STARTS_S = 0.25


def check(settings: ControllerSettings, wait_s: float, tell: Callable[[str], None]) -> list[str]:
    """Wait up to ``wait_s`` for one tightening, and return the problems found."""
    interpreter = Interpreter(settings)
    problems: list[str | None] = []
    parts: list[Part] = []

    def take(message: Message) -> bool:
        try:
            if part := decode(message, settings.byte_order):
                parts.append(part)
                interpreter.learn(part)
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
            tell(f"Result {part.result_id}, {_describe(part)}.")
    found = (*session.refusals.values(), *problems, interpreter.zeros_problem)
    return list(dict.fromkeys(filter(None, found)))


def _open(session: Session, link: Link, tell: Callable[[str], None]) -> None:
    while True:
        try:
            return session.open()
        except RevisionError as error:
            tell(f"Starting: {error}.")
            link.close()
            time.sleep(_BETWEEN_STARTS_S)


def _describe(part: Part) -> str:
    if isinstance(part, Trace):
        peak, unit = abs(part.values).max(initial=0), " N·m" if part.slot == "torque" else "°"
        count, order = len(part.values), part.byte_order
        return f"{part.slot} trace: {count:,} samples, {order}-endian, up to {peak:.5g}{unit}"
    program = f"program {part.program} {part.program_name or ''}".strip()
    torque = f"{part.torque} {RESULT_UNITS.get(part.unit or 1, 'in an unknown unit')}"
    return f"final values: {part.result}, {torque}, {part.angle_deg}°, {program}"
