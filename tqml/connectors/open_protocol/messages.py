"""What the text messages say: who answers, why it refuses, and a tightening's final values."""

import re
from datetime import datetime
from typing import Literal, NamedTuple

from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.errors import InputError
from tqml.units import parse_unit

FINAL = "final values"
STAMP_FORMAT = "%Y-%m-%d:%H:%M:%S"
# Traces and final values number their units differently.
TRACE_UNITS = {
    **{1: "N·m", 2: "lbf·ft", 3: "N·cm", 4: "kN·m", 5: "1000 kN·m", 6: "lbf·in", 7: "kgf·m"},
    **{10: "ozf·in", 11: "dN·m", 12: "mN·m", 13: "kgf·cm", 14: "gf·cm", 15: "12 ozf·in"},
    **{50: "°", 51: "rad", 200: "s", 201: "min", 202: "ms", 203: "h"},
}
RESULT_UNITS = {1: "N·m", 2: "lbf·ft", 3: "lbf·in", 4: "kgf·m", 5: "kgf·cm", 6: "ozf·in", 8: "N·cm"}
_ERRORS = {
    1: "invalid data",
    15: "tightening not found",
    16: "busy",
    73: "this message cannot be subscribed to",
    74: "this revision cannot be subscribed to",
    75: "this message cannot be requested",
    76: "this revision cannot be requested",
    77: "requested data not supported",
    78: "subscribed data not supported",
    79: "command failed",
    96: "a client is already connected",
    97: "revision not supported",
    98: "internal timeout",
    99: "unknown message",
}


class Layout(NamedTuple):
    """Values of fixed widths, each led by its two-digit number; and those numbers by name."""

    widths: tuple[int, ...]
    numbers: dict[str, int]

    def read(self, data: bytes) -> dict[str, str]:
        """Return the named values. Devices end some messages early; the rest is then blank."""
        values, position = {}, 0
        for number, width in enumerate(self.widths, start=1):
            field = data[position : position + 2 + width]
            if len(field) < 2 + width or field[:2] != b"%02d" % number:
                break
            values[number] = text_of(field[2:])
            position += len(field)
        return {name: values.get(number, "") for name, number in self.numbers.items()}

    def write(self, **values: str | int) -> bytes:
        by_number = {number: values.get(name, 0) for name, number in self.numbers.items()}
        fields = []
        for number, width in enumerate(self.widths, start=1):
            value = by_number.get(number, 0)
            text = (
                value.encode().ljust(width) if isinstance(value, str) else b"%0*d" % (width, value)
            )
            fields.append(b"%02d" % number + text[:width])
        return b"".join(fields)


def started_layout(revision: int) -> Layout:
    count = {1: 3, 2: 4, 3: 7, 4: 9, 5: 11}.get(revision, 16)
    widths = (4, 2, 25, 3, 19, 19, 19, 24, 10, 3, 3, 1, 1, 10, 25, 1)
    return Layout(widths[:count], {"name": 3, "software": 6})


def result_layout(mid: int, revision: int) -> Layout:
    widths: tuple[int, ...]
    if mid == Mid.OLD_RESULT:
        widths = (10, 25, 3, 4, 1, 1, 1, 6, 5, 19, 1)
        numbers = {"id": 1, "part": 2, "program": 3, "ok": 5, "torque": 8, "angle": 9, "time": 10}
    elif revision == 1:
        widths = (4, 2, 25, 25, 2, 3, 4, 4, 1, 1, 1, *[6] * 4, *[5] * 4, 19, 19, 1, 10)
        numbers = {
            "id": 23,
            "part": 4,
            "program": 6,
            "ok": 9,
            "torque": 15,
            "angle": 19,
            "time": 20,
        }
    else:
        widths = (4, 2, 25, 25, 4, 3, 2, 5, 4, 4, *[1] * 9, 10, *[6] * 4, *[5] * 7, 3, 3, 3)
        widths += (*[6] * 6, 10, 5, 5, 14, 19, 19, *((25, 1, 2) if revision > 2 else ()))
        numbers = {
            "id": 41,
            "part": 4,
            "program": 6,
            "ok": 11,
            "torque": 24,
            "angle": 28,
            "time": 45,
        }
    return Layout(widths, numbers | {"program_name": 47, "unit": 48, "type": 49})


class FinalValues(NamedTuple):
    """MID 0061 or 0065, with None for what it leaves blank or does not have."""

    result_id: int
    recorded_at: datetime | None
    part_id: str | None
    program: int | None
    program_name: str | None
    result: Literal["ok", "nok"] | None
    torque: float | None  # in `unit`
    unit: int | None  # a key of RESULT_UNITS
    angle_deg: int | None
    kind: Literal["tightening", "loosening", "event"]  # an event is a batch or job step
    was_fetched: bool
    slot: str = FINAL  # which part of a tightening this is


def decode_final_values(message: Message) -> FinalValues:
    values = result_layout(message.mid, message.revision).read(message.data)
    result_id, torque, kind = (number_of(values[name]) for name in ("id", "torque", "type"))
    if result_id is None:
        raise InputError(
            f"MID {message.mid:04d} revision {message.revision} holds no tightening id"
            f" where one belongs; its data have {len(message.data)} bytes"
        )
    return FinalValues(
        result_id=result_id,
        recorded_at=time_of(values["time"]),
        part_id=values["part"] or None,
        program=number_of(values["program"]),
        program_name=values["program_name"] or None,
        result="ok" if values["ok"] == "1" else "nok" if values["ok"] else None,
        torque=None if torque is None else torque / 100,
        unit=number_of(values["unit"]),
        angle_deg=number_of(values["angle"]),
        kind="loosening" if kind == 2 else "tightening" if kind in (None, 0, 1, 7) else "event",
        was_fetched=message.mid == Mid.OLD_RESULT,
    )


def error_code(reply: Message) -> int | None:
    """Return a refusal's code, 0 if it is cut short, and None for any other reply."""
    return (number_of(text_of(reply.data[4:])) or 0) if reply.mid == Mid.REFUSED else None


def error_words(code: int) -> str:
    if not code:
        return "no error code"
    return f"error {code:02d}, {_ERRORS[code]}" if code in _ERRORS else f"error {code:02d}"


def factor_of(symbol: str | None, quantity: str) -> float | None:
    """Return a unit's size in tqml's own, or None if it is no unit of that quantity."""
    unit = parse_unit(symbol or "")
    return unit.factor if unit and unit.quantity == quantity else None


def text_of(field: bytes) -> str:
    """Return a field without its padding, which on some devices holds control bytes."""
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return "".join(filter(str.isprintable, text)).strip()


def number_of(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[-+]?[0-9]{1,11}", text) else None


def time_of(text: str) -> datetime | None:
    """Return the controller's local time, or None for a blank or impossible one."""
    try:
        moment = datetime.strptime(text, STAMP_FORMAT)
    except ValueError:
        return None
    return moment if 1990 <= moment.year < 2200 else None  # else the clock was never set
