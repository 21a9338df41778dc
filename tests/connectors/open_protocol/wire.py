"""Messages built from the specification's tables, apart from tqml's own encoders."""

import numpy as np

from tqml.connectors.open_protocol.framing import Message

NOON = "2026-03-02:12:00:00"


def pid(number, value, unit=0, step=0):
    value = str(value)
    return f"{number:05}{len(value):03}04{unit:03}{step:04}{value}"


def listed(*pids):
    return f"{len(pids):03}{''.join(pids)}"


def numbered(*values):
    return "".join(f"{number:02}{value}" for number, value in enumerate(values, start=1)).encode()


def traces(curve, result_id, *pids, time=NOON, milli=False, object_id=None, header=None):
    """Return the angle and the torque trace; ``milli`` is MT Focus's unit and byte order."""
    made = []
    for kind, unit, values in ((1, 50, curve.angle_deg), (2, 90 if milli else 1, curve.torque_nm)):
        values = values * (1000 if unit == 90 else 1)
        size = float(f"{np.abs(values).max() / 30_000:.4g}")
        is_third = object_id is not None
        head = f"{result_id:010}{time}" + (f"{object_id:04}20000" if is_third else "")
        head += f"{listed(*pids)}{kind:02}{'00' * is_third}01{unit:03}{'0008' * is_third}"
        head += f"{listed(pid(2214, size))}00100000{len(values) - 1:05}001032021{len(values):05}\0"
        samples = np.rint(values / size).astype("<i2" if milli else ">i2").tobytes()
        made.append(Message(900, head.encode() + samples, 3 if is_third else 1, header))
    return made


def result(result_id, is_ok, part="", *, time=NOON, channel=1, header=None):
    """Return MID 0061 revision 1: 5.05 N·m against 34 to 46 if NOK, else 40."""
    torque, status = ("004000", 1) if is_ok else ("000505", 0)
    data = numbered(
        *("0001", f"{channel:02}", " " * 25, f"{part:25}", "00", "003", "0000", "0000"),
        *(int(is_ok), status, 1, "003400", "004600", "004000", torque),
        *("00000", "09999", "00000", "00120", time, time, 2, f"{result_id:010}"),
    )
    return Message(61, data, 1, header)


def spindles(sync_id, *are_ok, part="", is_ok=None):
    """Return MID 0101 revision 1."""
    each = "".join(
        f"{n:02}{n + 10}{int(ok)}{1 if ok else 2}00{800 + n:04}100012"
        for n, ok in enumerate(are_ok, start=1)
    )
    return Message(
        101,
        numbered(
            *(f"{len(are_ok):02}", f"{part:25}", "00", "003", "0001", "0001", 1),
            *("000680", "000920", "000800", "00000", "00015", "00000", NOON, NOON),
            *(f"{sync_id:05}", int(all(are_ok) if is_ok is None else is_ok), each),
        ),
    )


def operation(result_id, objects, time=NOON):
    """Return MID 1201 and its 1202s. ``objects`` gives each one's OK and its parameters by id."""
    total, is_ok = len(objects) + 1, all(ok for ok, _ in objects.values())
    states = "".join(f"{number:04}{int(ok)}" for number, (ok, _) in objects.items())
    head = f"{total:03}001{result_id:010}{time}{int(is_ok)}00{len(objects):03}{states}000"
    details = [
        Message(1202, f"{total:03}{place:03}{result_id:010}{number:04}{listed(*pids)}".encode())
        for place, (number, (_, pids)) in enumerate(objects.items(), start=2)
    ]
    return [Message(1201, head.encode()), *details]
