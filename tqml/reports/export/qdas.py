"""Verdicts in the keyed form of the Q-DAS ASCII transfer format (.dfq).

The file has one part type, and a characteristic for each joint and quantity.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

from tqml.curve import CHANNELS
from tqml.judging.limits import title_and_unit
from tqml.reports.export.entries import Contents, Entry

Limits = Mapping[str, tuple[float | None, float | None]]

_PIECE_LINES = 2000
# Beside these, a joint's estimates and all that it has limits for are written.
_USUAL = ("final_torque_nm", "final_angle_deg", "peak_torque_nm", "seating_torque_nm")
_VERDICT = "verdict"
_OUTCOMES = {"ok": 0, "suspect": 1, "nok": 2}
_SAMPLES = {
    "torque_nm": ("Torque samples", "Nm"),
    "angle_deg": ("Angle samples", "deg"),
    "time_s": ("Time samples", "s"),
    "force_n": ("Force samples", "N"),
}
# All that any reader takes for the end of a line or of a field.
_SEPARATORS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class _Characteristic(NamedTuple):
    number: int
    name: str
    title: str
    unit: str
    limits: tuple[float | None, float | None] = None, None


def dfq_file(
    contents: Contents, limits: Mapping[str, Limits], entries: Iterable[Entry]
) -> Iterator[bytes]:
    """Yield ASCII; if users' text needs more, UTF-8 with a byte order mark."""
    by_joint, count = defaultdict(list), 0
    for joint in sorted(contents.measured):
        for description in _described(contents, joint, limits[joint]):
            by_joint[joint].append(_Characteristic(count := count + 1, *description))
    name = next(iter(by_joint)) if len(by_joint) == 1 else "Tightenings"
    lines = [f"K0100 {count}", f"K1001/1 {_text(name, 30)}", f"K1002/1 {_text(name, 80)}"]
    for joint, own in by_joint.items():
        lines += (line for characteristic in own for line in _description(joint, characteristic))
    yield b"" if contents.is_ascii else "\ufeff".encode()
    for entry in entries:
        lines += _values(entry, by_joint[entry.verdict["joint"]])
        if len(lines) > _PIECE_LINES:
            yield "\r\n".join([*lines, ""]).encode()
            lines = []
    yield "\r\n".join([*lines, ""]).encode()


def _described(
    contents: Contents, joint: str, limits: Limits
) -> Iterator[tuple[str, str, str, tuple[float | None, float | None]]]:
    for name in dict.fromkeys([*_USUAL, *limits, *sorted(contents.estimates)]):
        if name in contents.measured[joint]:
            title, unit = title_and_unit(name)
            unit = unit.replace("·", "").replace("°", "deg")
            yield name, title.replace("°", " deg"), unit, limits.get(name, (None, None))
    yield _VERDICT, "Verdict (0 ok, 1 suspect, 2 nok)", "", (None, 0)
    for name in CHANNELS:
        if name in contents.channels[joint]:
            yield f":{name}", *_SAMPLES[name], (None, None)


def _description(joint: str, characteristic: _Characteristic) -> Iterator[str]:
    index, name, title, unit, (low, high) = characteristic
    title = _text(title, 50)
    fields = {
        "K2001": index,
        "K2002": f"{_text(joint, 78 - len(title))}: {title}",
        "K2004": 0,
        "K2022": 0 if name == _VERDICT else 4,
        "K2110": None if low is None else _number(low),
        "K2111": None if high is None else _number(high),
        "K2142": unit or None,
        "K2900": _text(joint, 255),
    }
    return (f"{key}/{index} {value}" for key, value in fields.items() if value is not None)


def _values(entry: Entry, characteristics: list[_Characteristic]) -> Iterator[str]:
    """A value that the curve lacks is left out: each of the others names its time and part."""
    verdict = entry.verdict
    # The format has no zones, so the controller's clock is written as it stood.
    time = datetime.fromisoformat(at) if (at := verdict["recorded_at"]) else entry.received_at
    facts = {"K0002": "0", "K0004": f"{time:%d.%m}.{time.year:04}/{time:%H:%M:%S}"}
    if lot := entry.tags.get("lot"):
        facts["K0006"] = "#" + _text(lot, 14)
    facts["K0009"] = _text(_remark(entry), 255)
    if part_id := _text(verdict["part_id"] or "", 40):
        facts["K0014"] = part_id
    for index, name, *_ in characteristics:
        if name.startswith(":"):
            values = entry.samples[name[1:]].tolist() if name[1:] in entry.samples else []
        else:
            value = _OUTCOMES[verdict["verdict"]] if name == _VERDICT else entry.value(name)
            values = [] if value is None else [value]
        if values:  # of a curve's samples, the first carries the facts
            yield f"K0001/{index} {_number(values[0])}"
            yield from (f"{key}/{index} {text}" for key, text in facts.items())
            yield from (f"K0001/{index} {_number(value)}" for value in values[1:])


def _remark(entry: Entry) -> str:
    """Return what has no key of its own, and a part id that is too long for its key."""
    verdict = entry.verdict
    part_id = verdict["part_id"] or ""
    facts = {
        "id": verdict["id"],
        "part": part_id if len(part_id) > 40 else None,
        "defect": verdict["defect"] and verdict["defect"]["name"],
        "label": entry.label,
        "controller": entry.controller_reasons or verdict["controller_result"],
    }
    pairs = (*facts.items(), *entry.tags.items())
    return "; ".join([verdict["verdict"], *(f"{key} {text}" for key, text in pairs if text)])


def _number(value: float) -> str:
    return f"{value:.9f}".rstrip("0").rstrip(".")  # never with an exponent


def _text(text: str, most_chars: int) -> str:
    return _SEPARATORS.sub(" ", text[:most_chars]).strip()
