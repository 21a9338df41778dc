"""Read the graphs of a Rexroth result straight into arrays.

A JSON parser makes an object of every number, which takes about as long as judging the curve.
Only audits come this way. Uploads, pushes and watched folders go through the JSON library.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tqml.compiled import compiled_checked
from tqml.curve import MAX_SAMPLES, Floats
from tqml.errors import InputError
from tqml.readers.json_values import load_json
from tqml.readers.rexroth import GRAPH_CHANNELS, STEPS, Graphs

_Bytes = NDArray[np.uint8]
_TORQUE, _ANGLE, _TIME, _OTHER = (
    np.frombuffer(key, np.uint8)
    for key in (b'"torque values":', b'"angle values":', b'"time values":', b' values":')
)
_POWERS = np.array([float(10**n) for n in range(16)])
_OPEN, _CLOSE, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _COLON, _QUOTE, _BRACE, _S = b'[],-.09:"}s'
_ONE, _THREE = np.uint64(1), np.uint64(3)  # unsigned indexes spare Numba a test for negative ones


def plain_result(data: bytes) -> tuple[dict[str, Any], Graphs] | None:
    """Return a result and its joined channels, or None for anything out of the ordinary."""
    # The closing brace ends every loop of the kernel before the end of the text.
    if not data[-8:].rstrip().endswith(b"}"):
        return None
    try:
        rest, torque_nm, angle_deg, time_s = _lift(np.frombuffer(data, np.uint8))
        result, counts = load_json(rest.tobytes()), []
        for step in result[STEPS]:
            torque, angle, time = map(step["graph"].get, GRAPH_CHANNELS)
            if type(torque) is not int or not torque == angle == time > 0:
                return None
            counts.append(torque)
    except (InputError, LookupError, TypeError, AttributeError):
        return None
    total = sum(counts)
    if not 0 < total == len(torque_nm) == len(angle_deg) == len(time_s) or "torque_nm" in result:
        return None
    return result, Graphs(
        {"torque_nm": torque_nm, "angle_deg": angle_deg, "time_s": time_s}, counts
    )


@compiled_checked
def _lift(text: _Bytes) -> tuple[_Bytes, Floats, Floats, Floats]:
    """Return the text with each graph's lists replaced by their lengths, and the channels.

    The text is empty unless the channels hold only plain decimals of up to 15 digits. Those are
    the quotient of two exact doubles, so they are rounded as any parser rounds them.
    """
    rest, counts = np.empty(2 * len(text), np.uint8), np.zeros(3, np.int64)
    numbers = np.empty((3, min(len(text) // 2, MAX_SAMPLES)))
    i = kept = np.uint64(0)
    while i < len(text):
        rest[kept] = byte = text[i]
        i, kept = i + _ONE, kept + _ONE
        if (
            byte != _COLON
            or i < len(_OTHER)
            or text[i - _THREE] != _S
            or not _follows(text, i, _OTHER)
        ):
            continue
        row = -1
        for number, key in enumerate((_TORQUE, _ANGLE, _TIME)):
            row = number if _follows(text, i, key) else row
        while _is_space(text[i]):
            i += _ONE
        count = 0
        if text[i] != _OPEN:
            return rest[:0], numbers[0], numbers[1], numbers[2]
        if row < 0:
            while text[i] != _CLOSE and text[i] != _QUOTE and text[i] != _BRACE:
                i += _ONE
        else:
            i, count = read_list(text, i, numbers[row, counts[row] :])
            counts[row] += count
        if text[i] != _CLOSE or (row >= 0 and count == 0):
            return rest[:0], numbers[0], numbers[1], numbers[2]
        for place in range(5, -1, -1):
            if count >= 10**place or place == 0:
                rest[kept], kept = _ZERO + count // 10**place % 10, kept + _ONE
        i += _ONE
    torque, angle = numbers[0, : counts[0]].copy(), numbers[1, : counts[1]].copy()
    return rest[:kept], torque, angle, numbers[2, : counts[2]].copy()


@compiled_checked
def read_list(text: _Bytes, i: np.uint64, numbers: Floats) -> tuple[np.uint64, int]:
    """Return where the list that opens at ``i`` ends, and its length, which is 0 on failure."""
    for count in range(len(numbers)):
        i += _ONE
        while _is_space(text[i]):
            i += _ONE
        negative = text[i] == _MINUS
        first = i = i + np.uint64(negative)
        whole, decimals = np.int64(0), np.uint64(0)
        while _is_digit(text[i]):
            whole, i = 10 * whole + (np.int64(text[i]) - _ZERO), i + _ONE
        digits = i - first
        if text[i] == _POINT and _is_digit(text[i + _ONE]):
            i += _ONE
            while _is_digit(text[i]):
                whole, i, decimals = (
                    10 * whole + (np.int64(text[i]) - _ZERO),
                    i + _ONE,
                    decimals + _ONE,
                )
        if digits == 0 or digits + decimals > 15 or (digits > 1 and text[first] == _ZERO):
            break
        value = whole / _POWERS[decimals]
        numbers[count] = -value if negative and (whole > 0 or decimals > 0) else value
        while _is_space(text[i]):
            i += _ONE
        if text[i] != _COMMA:
            return i, count + 1
    return i, 0


@compiled_checked
def _is_digit(byte: int) -> bool:
    return (byte >= _ZERO) & (byte <= _NINE)


@compiled_checked
def _follows(text: _Bytes, end: np.uint64, key: _Bytes) -> bool:
    start, matched = np.int64(end) - len(key), 0
    while start >= 0 and matched < len(key) and text[start + matched] == key[matched]:
        matched += 1
    return matched == len(key)


@compiled_checked
def _is_space(byte: int) -> bool:
    return byte <= 32 and (byte == 32 or byte == 10 or byte == 13 or byte == 9)
