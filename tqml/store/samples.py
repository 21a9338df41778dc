"""A curve's samples as a compact blob that gives back exactly the same numbers.

Controllers report whole multiples of a resolution, so the step from one sample to the next
mostly fits a byte or two. A channel that is not like that is kept as 64-bit floats.
"""

import struct

import numpy as np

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
    scaled = np.rint(values * _SCALE)
    if np.count_nonzero(scaled / _SCALE != values):
        return _CHANNEL.pack(index, 0, 0, 0), values.astype("<f8").tobytes()
    whole = scaled.astype(np.int64)  # a Curve's values stay under 1e12, so this cannot overflow
    steps = whole[1:] - whole[:-1]
    resolution = int(np.gcd.reduce(steps)) or 1
    steps //= resolution
    bits = int(np.abs(steps).max()).bit_length()
    width = next(width for width in (1, 2, 4, 8) if bits < 8 * width)
    return _CHANNEL.pack(index, width, whole[0], resolution), steps.astype(f"<i{width}").tobytes()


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
