"""The two ways in which messages hold values, and the text, numbers, times and units in them."""

import math
import re
from datetime import datetime
from typing import NamedTuple

from tqml.connectors.open_protocol.framing import Message
from tqml.errors import InputError
from tqml.units import parse_unit

STAMP_FORMAT = "%Y-%m-%d:%H:%M:%S"
# Parameters and MID 0061 number their units differently.
TRACE_UNITS = {
    **{1: "N·m", 2: "lbf·ft", 3: "N·cm", 4: "kN·m", 5: "1000 kN·m", 6: "lbf·in", 7: "kgf·m"},
    **{10: "ozf·in", 11: "dN·m", 12: "mN·m", 13: "kgf·cm", 14: "gf·cm", 15: "12 ozf·in"},
    **{90: "mN·m", 50: "°", 51: "rad", 200: "s", 201: "min", 202: "ms", 203: "h"},
}
RESULT_UNITS = {1: "N·m", 2: "lbf·ft", 3: "lbf·in", 4: "kgf·m", 5: "kgf·cm", 6: "ozf·in", 8: "N·cm"}
PID_PART, PID_PROGRAM, PID_PROGRAM_NAME, PID_BOLT = 10, 1000, 1001, 1301
_TAG_PIDS = {1202: "tool", 30214: "tool", 1300: "position", 30254: "position", 30221: "job"}
_MAX_TEXT_CHARS = 200


class Layout(NamedTuple):
    """Values of fixed widths, each led by its two-digit number; and those numbers by name."""

    widths: tuple[int, ...]
    numbers: dict[str, int]

    @property
    def size(self) -> int:
        return sum(self.widths) + 2 * len(self.widths)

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


class Parameter(NamedTuple):
    pid: int
    unit: int
    step: int
    text: str


class Parameters(list[Parameter]):
    """Lookups take the ids that products have for one value, and use the first that is filled."""

    def find(self, *pids: int) -> Parameter | None:
        """A value of the whole tightening goes before those of steps, and a later step first."""
        found = (p for pid in pids for p in self if p.pid == pid and p.text)
        return max(found, key=lambda p: p.step or math.inf, default=None)

    def text(self, *pids: int) -> str:
        return found.text if (found := self.find(*pids)) else ""

    def number(self, *pids: int) -> int | None:
        return number_of(self.text(*pids))

    def measure(self, quantity: str, *pids: int) -> float | None:
        """Return a value in tqml's own unit."""
        found = self.find(*pids)
        factor = factor_of(TRACE_UNITS.get(found.unit), quantity) if found else None
        value = real_of(found.text) if found else None
        return None if factor is None or value is None else float(f"{value * factor:.9g}")

    def tags(self) -> dict[str, str]:
        texts = {key: text for pid, key in _TAG_PIDS.items() if (text := self.text(pid)).strip("0")}
        return {key: text if key == "tool" else tag_of(text) for key, text in texts.items()}


class Fields:
    """Reads fields that follow one another."""

    def __init__(self, message: Message, start: int = 0) -> None:
        self._message = message
        self._position = start

    def take(self, width: int, what: str) -> bytes:
        field = self._message.data[self._position : self._position + width]
        if len(field) < width:
            raise InputError(f"MID {self._message.mid:04d} ends within its {what}")
        self._position += width
        return field

    def text(self, width: int, what: str) -> str:
        return text_of(self.take(width, what))

    def number(self, width: int, what: str) -> int:
        field = self.take(width, what)
        if not (digits := field.strip() or b"0").isdigit():
            raise InputError(f"MID {self._message.mid:04d} has {field!r} for its {what}")
        return int(digits)

    def parameters(self, found: Parameters) -> None:
        """Add to ``found``, which keeps those before a fault."""
        for _ in range(self.number(3, "number of parameters")):
            pid, width = self.number(5, "parameter id"), self.number(3, "parameter length")
            _, unit, step = (number_of(self.text(size, "parameters")) for size in (2, 3, 4))
            text = self.text(width, "parameters")[:_MAX_TEXT_CHARS]
            found.append(Parameter(pid, unit or 0, step or 0, text))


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


def real_of(text: str) -> float | None:
    """Return a number such as ``00001.234e+2``."""
    try:
        return value if math.isfinite(value := float(text.replace(",", "."))) else None
    except ValueError:
        return None


def tag_of(text: str) -> str:
    """Return a number without its padding, and nothing for the zero that means unused."""
    return text.lstrip("0") if text.isdigit() else text


def time_of(text: str) -> datetime | None:
    """Return the controller's local time, or None for a blank or impossible one."""
    try:
        moment = datetime.strptime(text, STAMP_FORMAT)
    except ValueError:
        return None
    return moment if 1990 <= moment.year < 2200 else None  # else the clock was never set
