"""Final values as MID 1201, which gives each bolt's result, and 1202, which gives its details."""

import re
from contextlib import suppress

from tqml.connectors.open_protocol import reasons
from tqml.connectors.open_protocol.fields import (
    PID_PART,
    PID_PROGRAM,
    PID_PROGRAM_NAME,
    Fields,
    Parameters,
    time_of,
)
from tqml.connectors.open_protocol.framing import Message
from tqml.connectors.open_protocol.results import (
    FinalValues,
    Result,
    limit_of,
    of_one_run,
    result_of,
)
from tqml.controller_report import ControllerStep
from tqml.errors import InputError
from tqml.tags import MAX_TAG_KEY_CHARS

# The specification's parameter, then MT Focus's: low, high, target and value.
_TORQUE_PIDS = ((2003, 30256), (2002, 30255), (2000,), (2001, 30237, 30230))
_ANGLE_PIDS = ((2013, 30258), (2012, 30257), (2010,), (2011, 30238, 30231))
_MT_FOCUS_RESULTS: dict[int | None, Result] = {1: "ok", 2: "nok", 3: "nok"}
_CANCELLED = _LOOSENING = 2
_MEASUREMENT_OBJECT = 100  # beside object 0 in MT Focus's verification runs
# MT Focus has no part id, but four identifiers that the plant names.
_IDENTIFIER_KEY_PIDS = range(30244, 30252, 2)
_PART_KEY = re.compile(r"vin|(part|product|serial)[\W_]*(id|no|nr|number)?\.?", re.IGNORECASE)


def decode_operation(message: Message) -> list[FinalValues]:
    fields = Fields(message)
    total, _ = fields.number(3, "number of messages"), fields.take(3, "message number")
    result_id, stamp = fields.number(10, "result id"), fields.text(19, "time")
    result = result_of(fields.text(1, "status"))
    fields.take(2 + 4 * (message.revision > 1), "operation")
    objects: dict[int, Result | None] = {}
    parameters = Parameters()
    for _ in range(fields.number(3, "number of objects")):
        bolt = fields.number(4, "object id")
        objects[bolt] = result_of(fields.text(1, "object status"))
        fields.take(5 * (message.revision > 2), "object type")
    with suppress(InputError):  # the results above count without them
        fields.parameters(parameters)
    if 0 in objects:
        objects.pop(_MEASUREMENT_OBJECT, None)
    run = _details(message, result_id, parameters)
    run = run._replace(stamp=stamp, recorded_at=time_of(stamp), has_details=total > 1)
    finals = [run._replace(bolt=bolt or None, result=own) for bolt, own in objects.items()]
    return of_one_run(finals or [run._replace(has_details=False)], result)


def decode_details(message: Message) -> FinalValues:
    fields, parameters = Fields(message), Parameters()
    fields.take(6, "message numbers")
    result_id, bolt = fields.number(10, "result id"), fields.number(4, "object id")
    fields.take(36 * (message.revision > 1), "node id")
    try:
        fields.parameters(parameters)
    except InputError:
        if not parameters:  # else result and program, which come early, are still worth having
            raise
    return _details(message, result_id, parameters)._replace(bolt=bolt or None)


def _details(message: Message, result_id: int, parameters: Parameters) -> FinalValues:
    number, text = parameters.number, parameters.text
    torques = [parameters.measure("torque", *pids) for pids in _TORQUE_PIDS]
    angles = [parameters.measure("angle", *pids) for pids in _ANGLE_PIDS]
    status, failed = number(1400), number(1422, 30204)
    why = (
        *["cancelled"] * (number(30202) == _CANCELLED),
        *reasons.of_mt_focus(number(30205), number(30206)),
        *reasons.of_status("torque", number(30241), reasons.MT_FOCUS_STATUSES),
        *reasons.of_status("angle", number(30242), reasons.MT_FOCUS_STATUSES),
        *reasons.of_status("torque", number(1402)),
        *reasons.of_status("angle", number(1403)),
        *[f"error code {text(1421, 1401)}"] * bool(text(1421, 1401).strip("0")),
        *[f"step {failed} failed"] * bool(failed),
    )
    identifiers = {
        key.replace(":", " ").strip()[:MAX_TAG_KEY_CHARS].strip(): text(pid + 1)
        for pid in _IDENTIFIER_KEY_PIDS
        if (key := text(pid)).strip(": ") and text(pid + 1)
    }
    part_ids = (value for key, value in identifiers.items() if _PART_KEY.fullmatch(key))
    steps = sorted({parameter.step for parameter in parameters} - {0})
    return FinalValues(
        mid=message.mid,
        result_id=result_id,
        stamp=text(30203),
        recorded_at=time_of(text(30203)),
        part_id=text(PID_PART) or next(part_ids, None),
        program=number(PID_PROGRAM, 30216),
        program_name=text(PID_PROGRAM_NAME, 30217) or None,
        result=_MT_FOCUS_RESULTS.get(number(30202)) if status is None else result_of(str(status)),
        torque=torques[-1],
        unit=1,
        angle_deg=angles[-1],
        kind="loosening" if number(1039, 30201) == _LOOSENING else None,
        reasons=tuple(dict.fromkeys(why)),
        limits=(*limit_of("torque_nm", *torques), *limit_of("angle_deg", *angles)),
        steps=tuple(ControllerStep(f"step {n}", "nok" if n == failed else None) for n in steps),
        tags=identifiers | parameters.tags(),
    )
