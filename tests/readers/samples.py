"""One known curve, and ways to write it."""

import json

import numpy as np

from tqml.curve import Curve
from tqml.errors import InputError
from tqml.readers import ReadOptions, parse_bytes

COUNT = 60
TIME = np.round(np.arange(COUNT) * 0.013, 3)
ANGLE = np.arange(COUNT) * 25.25
TORQUE = np.round(0.1 + np.maximum(ANGLE - 1100, 0) * 0.004 + 0.01 * np.sin(ANGLE), 3)
HEADER = "time_s,angle_deg,torque_nm"


def lines(*columns, separator=",", decimal="."):
    """Return rows of the known curve, or of the columns given; text is repeated in each row."""
    columns = columns or (TIME, ANGLE, TORQUE)
    cells = [
        [c] * COUNT if isinstance(c, str) else [f"{v:.12g}".replace(".", decimal) for v in c]
        for c in columns
    ]
    return "".join(separator.join(row) + "\n" for row in zip(*cells, strict=False))


def own_json(**fields):
    channels = {"torque_nm": TORQUE, "angle_deg": ANGLE, "time_s": TIME}
    return json.dumps({name: values.tolist() for name, values in channels.items()} | fields)


def rexroth(**fields):
    steps = [
        {
            "graph": {
                "angle values": ANGLE[part].tolist(),
                "torque values": TORQUE[part].tolist(),
                "gradient values": [0.5] * len(TIME[part]),
                "time values": TIME[part].tolist(),
            }
        }
        for part in (slice(25), slice(25, None))
    ]
    known = {"prg nr": 0, "prg name": "lamp", "result": "NOK", "cycle": 17, "torque unit": "Nm"}
    return (
        known
        | {"id code": "A17", "date": "2026-03-02 06:14:09", "tightening steps": steps}
        | fields
    )


def read(content, name="run.csv", **options):
    """Return what a file's content gives, and the notes on it."""
    notes = []
    data = content.encode() if isinstance(content, str) else content
    return list(parse_bytes(data, name, ReadOptions(**options), notes.append)), notes


def curves(content, name="run.csv", **options):
    found, _ = read(content, name, **options)
    assert [str(item) for item in found if not isinstance(item, Curve)] == []
    return found


def refusal(content, name="run.csv", **options):
    (error,), _ = read(content, name, **options)
    assert isinstance(error, InputError)
    assert name in str(error)
    return str(error)


def assert_known(curve, scale=1.0):
    # Columns are written with 12 digits.
    np.testing.assert_allclose(curve.torque_nm, TORQUE * scale, rtol=1e-9)
    np.testing.assert_allclose(curve.angle_deg, ANGLE, rtol=1e-9)
    np.testing.assert_allclose(curve.time_s, TIME, rtol=1e-9)
