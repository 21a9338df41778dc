"""A tightening's final values, from MID 0061, 0065 and 0101."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from types import MappingProxyType
from typing import Literal, NamedTuple

from tqml.connectors.open_protocol import reasons
from tqml.connectors.open_protocol.fields import Fields, Layout, number_of, tag_of, time_of
from tqml.connectors.open_protocol.framing import Message, Mid
from tqml.controller_report import ControllerLimit, ControllerStep
from tqml.errors import InputError

FINAL = "final values"
Result = Literal["ok", "nok"]


class FinalValues(NamedTuple):
    """What one message says of one bolt, with None for what it leaves blank or does not have."""

    mid: int
    result_id: int
    stamp: str = ""
    recorded_at: datetime | None = None
    part_id: str | None = None
    program: int | None = None
    program_name: str | None = None
    result: Result | None = None
    torque: float | None = None  # in `unit`, as are the limits of torque
    unit: int | None = None  # a key of RESULT_UNITS
    angle_deg: float | None = None
    kind: Literal["loosening", "event"] | None = None  # an event is a batch or job step
    bolt: int | None = None
    channel: int | None = None
    is_only_bolt: bool = False
    has_details: bool = False  # MID 1202 is to follow
    reasons: tuple[str, ...] = ()
    limits: tuple[ControllerLimit, ...] = ()
    steps: tuple[ControllerStep, ...] = ()
    tags: Mapping[str, str] = MappingProxyType({})
    slot: str = FINAL  # which part of a tightening this is

    @property
    def was_fetched(self) -> bool:
        return self.mid == Mid.OLD_RESULT


def _numbered(**first_numbers: int) -> dict[str, int]:
    """Expand ``torque_low`` and ``angle_low``, which the high limit and the target follow."""
    return first_numbers | {
        f"{quantity}_{bound}": first_numbers[f"{quantity}_low"] + offset
        for quantity in ("torque", "angle")
        for offset, bound in ((1, "high"), (2, "target"))
    }


_OLD = Layout(
    (10, 25, 3, 4, 1, 1, 1, 6, 5, 19, 1),
    {"id": 1, "part": 2, "program": 3, "ok": 5, "torque_status": 6, "angle_status": 7}
    | {"torque": 8, "angle": 9, "time": 10},
)
_FIRST = Layout(
    (4, 2, 25, 25, 2, 3, 4, 4, 1, 1, 1, *[6] * 4, *[5] * 4, 19, 19, 1, 10),
    _numbered(channel=2, part=4, job=5, program=6, ok=9, torque_low=12, angle_low=16)
    | {"torque_status": 10, "angle_status": 11, "torque": 15, "angle": 19, "time": 20, "id": 23},
)
_BEFORE_ID = (4, 2, 25, 25, 4, 3, 2, 5, 4, 4, *[1] * 9, 10, *[6] * 4, *[5] * 7, 3, 3, 3, *[6] * 6)
_LATER = Layout(
    (*_BEFORE_ID, 10, 5, 5, 14, 19, 19, 25, 1, 2, 25, 25, 25, 4, 6, 10),
    _numbered(channel=2, part=4, job=5, program=6, ok=11, torque_low=21, angle_low=25)
    | {"torque_status": 13, "angle_status": 14, "errors": 20, "torque": 24, "angle": 28}
    | {"id": 41, "tool": 44, "time": 45, "program_name": 47, "unit": 48, "type": 49}
    | {"more_errors": 55},
)
_LATER_COUNTS = {2: 46, 3: 49, 4: 52, 5: 53}  # of values, by revision
_SPINDLES = Layout(
    (2, 25, 2, 3, 4, 4, 1, 6, 6, 6, 5, 5, 5, 19, 19, 5, 1, 0),
    _numbered(count=1, part=2, job=3, program=4, torque_low=8, angle_low=11, time=15, id=16, ok=17),
)
_SPINDLE = {"bolt": 2, "channel": 2, "ok": 1, "torque_status": 1, "torque": 6}
_SPINDLE |= {"angle_status": 1, "angle": 5}
_LOOSENING, _TIGHTENINGS = 2, (None, 0, 1, 7)


def result_layout(mid: int, revision: int) -> Layout:
    if mid == Mid.OLD_RESULT:
        return _OLD
    if revision == 1:
        return _FIRST
    return _LATER._replace(widths=_LATER.widths[: _LATER_COUNTS.get(revision)])


def decode_final_values(message: Message) -> FinalValues:
    """Read MID 0061 or 0065 by the numbers in it, as some senders name a wrong revision."""
    for layout in (_OLD,) if message.mid == Mid.OLD_RESULT else (_LATER, _FIRST):
        if number_of((values := layout.read(message.data))["id"]) is not None:
            return _final_values(message, values)._replace(bolt=message.bolt)
    raise _lacks_id(message)


def decode_spindles(message: Message) -> list[FinalValues]:
    """Read MID 0101, which has the sync id in place of a tightening id."""
    run = _SPINDLES.read(message.data)
    if number_of(run["id"]) is None:
        raise _lacks_id(message)
    fields, finals = Fields(message, _SPINDLES.size), []
    torque_words = reasons.STATUSES if message.revision < 4 else reasons.OK_OR_NOT
    for _ in range(number_of(run["count"]) or 0):
        own = {name: fields.text(width, "spindles") for name, width in _SPINDLE.items()}
        final = _final_values(message, run | own, torque_words, reasons.OK_OR_NOT)
        finals.append(final._replace(bolt=number_of(own["bolt"])))
    return of_one_run(finals or [_final_values(message, run)], result_of(run["ok"]))


def of_one_run(finals: Sequence[FinalValues], result: Result | None) -> list[FinalValues]:
    """Give a run's NOK to all its bolts if none owns it, and its OK to those without a result."""
    if result == "nok" and all(final.result != "nok" for final in finals):
        why = ("the run as a whole failed",) * (len(finals) > 1)
        finals = [final._replace(result="nok", reasons=why) for final in finals]
    elif result == "ok":
        finals = [final._replace(result=final.result or "ok") for final in finals]
    return [final._replace(is_only_bolt=len(finals) == 1) for final in finals]


def result_of(status: str) -> Result | None:
    return "ok" if status == "1" else "nok" if status else None


def limit_of(quantity: str, *numbers: float | None) -> tuple[ControllerLimit, ...]:
    """Take low, high, target and value. Programs without a window or a target send zeros."""
    low, high, target, value = numbers
    if not (low or high):
        low = high = None
    if (low, high, target or None, value) == (None,) * 4:
        return ()
    return (ControllerLimit(quantity, low, high, target or None, value),)


def _final_values(
    message: Message,
    values: dict[str, str],
    torque_words: dict[int, str] = reasons.STATUSES,
    angle_words: dict[int, str] = reasons.STATUSES,
) -> FinalValues:
    number = {name: number_of(text) for name, text in values.items()}.get
    ends = ("_low", "_high", "_target", "")
    torques = [None if (n := number(f"torque{end}")) is None else n / 100 for end in ends]
    angles = [number(f"angle{end}") for end in ends]
    why = (
        *reasons.of_status("torque", number("torque_status"), torque_words),
        *reasons.of_status("angle", number("angle_status"), angle_words),
        *reasons.of_bits(number("errors"), number("more_errors")),
    )
    tool, kind = values.get("tool", ""), number("type")
    tags = {"tool": tool if tool.strip("0") else "", "job": tag_of(values.get("job", ""))}
    return FinalValues(
        mid=message.mid,
        result_id=number("id") or 0,
        stamp=values["time"],
        recorded_at=time_of(values["time"]),
        part_id=values["part"] or None,
        program=number("program"),
        program_name=values.get("program_name") or None,
        result=result_of(values["ok"]),
        torque=torques[-1],
        unit=number("unit"),
        angle_deg=angles[-1],
        kind="loosening" if kind == _LOOSENING else None if kind in _TIGHTENINGS else "event",
        channel=number("channel"),
        reasons=tuple(dict.fromkeys(why)),
        limits=(*limit_of("torque_nm", *torques), *limit_of("angle_deg", *angles)),
        tags={key: text for key, text in tags.items() if text},
    )


def _lacks_id(message: Message) -> InputError:
    return InputError(
        f"MID {message.mid:04d} revision {message.revision} holds no tightening id"
        f" where one belongs; its data have {len(message.data)} bytes"
    )
