"""A curve's samples as a compact blob that gives back exactly the same numbers.

Controllers report whole multiples of a resolution, so the step from one sample to the next
mostly fits a byte or two. A channel that is not like that is kept as 64-bit floats.
"""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from tqml.compiled import compiled
from tqml.curve import CHANNELS, Curve, Floats
from tqml.errors import TqmlError

_FORMAT = 1
_HEAD = struct.Struct("<BI")  # format, number of samples
# Index into CHANNELS; bytes a step, or 0 for floats; first value and resolution in millionths.
_CHANNEL = struct.Struct("<BBqq")
_SCALE = 1e6


def pack(curve: Curve) -> bytes:
    parts = [_HEAD.pack(_FORMAT, len(curve))]
    for index, name in enumerate(CHANNELS):
        if (values := getattr(curve, name)) is not None:
            parts += _pack_channel(index, values)
    return b"".join(parts)


def _pack_channel(index: int, values: Floats) -> tuple[bytes, bytes]:
    width, first, resolution, steps = _steps(values)
    stored = steps.astype(f"<i{width}") if width else values.astype("<f8")
    return _CHANNEL.pack(index, width, first, resolution), stored.tobytes()


@compiled
def _steps(values: Floats) -> tuple[int, int, int, NDArray[np.int64]]:
    """Return the last three fields of `_CHANNEL`, and the steps in units of the resolution."""
    steps = np.empty(len(values) - 1, np.int64)
    # A Curve's values stay under 1e12, so these cannot overflow.
    first = before = int(np.rint(values[0] * _SCALE))
    resolution = largest = 0
    for i in range(len(values)):
        scaled = np.rint(values[i] * _SCALE)
        if scaled / _SCALE != values[i]:
            return 0, 0, 0, steps
        step, before = int(scaled) - before, int(scaled)
        if step and (not resolution or step % resolution):
            resolution = math.gcd(resolution, step)
        largest = max(largest, abs(step))
        if i:
            steps[i - 1] = step
    resolution = resolution or 1
    width = 1
    while width < 8 and (largest // resolution) >> (8 * width - 1):
        width *= 2
    return width, first, resolution, steps // resolution


def unpack(blob: bytes) -> dict[str, Floats]:
    """Return the channels by name."""
    version, count = _HEAD.unpack_from(blob)
    if version != _FORMAT:
        raise TqmlError(f"these samples are stored in format {version}; upgrade tqml to read them")
    channels = {}
    offset = _HEAD.size
    while offset < len(blob):
        index, width, first, resolution = _CHANNEL.unpack_from(blob, offset)
        offset += _CHANNEL.size
        if width:
            stored = np.frombuffer(blob, f"<i{width}", count - 1, offset)
            whole = np.zeros(count, np.int64)
            np.cumsum(stored, dtype=np.int64, out=whole[1:])
            channels[CHANNELS[index]] = (whole * resolution + first) / _SCALE
        else:
            stored = np.frombuffer(blob, "<f8", count, offset)
            channels[CHANNELS[index]] = stored.astype(np.float64)
        offset += stored.nbytes
    return channels
