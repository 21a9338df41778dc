"""Posted bodies to curves."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tqml.curve import CHANNELS, MAX_SAMPLES, Curve, Floats, check_name
from tqml.errors import InputError, TooLargeError
from tqml.readers import curve_from_json, load_json
from tqml.readers.json_curves import json_record
from tqml.readers.options import FACTS, unheard
from tqml.readers.record import Record
from tqml.readers.rexroth import rexroth_record
from tqml.readers.rexroth_quick import plain_result, read_list
from tqml.service.http.limits import MAX_BATCH_CURVES, MAX_CONTAINERS, MAX_CURVE_VALUES, MAX_NESTING

_KEYS = {*CHANNELS, *FACTS}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def one_curve(body: bytes, joint: str | None) -> Curve:
    if len(body) > MAX_CURVE_VALUES and body.count(b",") > MAX_CURVE_VALUES:
        raise TooLargeError(
            f"the body has more than the limit of {MAX_CURVE_VALUES:,} values; "
            f"a curve has at most {MAX_SAMPLES:,} samples"
        )
    if record := _plain_curve(body) or _plain_rexroth(body):
        record.joint = record.joint if joint is None else joint
        return record.curve()
    parsed = _load(body)
    if isinstance(parsed, list):
        raise InputError("the body is a list; post one curve here, or the list to /v1/batches")
    return _curve(parsed, joint)


def many_curves(body: bytes, joint: str | None) -> list[Curve | InputError]:
    if joint is not None:
        check_name(joint, "joint")
    items = _load(body)
    if not isinstance(items, list):
        raise InputError("a batch is a JSON list of curves")
    if len(items) > MAX_BATCH_CURVES:
        raise TooLargeError(
            f"the batch has {len(items):,} curves; the limit is {MAX_BATCH_CURVES:,}"
        )
    parsed: list[Curve | InputError] = []
    for item in items:
        try:
            parsed.append(_curve(item, joint))
        except InputError as error:
            parsed.append(error)
    return parsed


def _curve(parsed: Any, joint: str | None) -> Curve:
    curve = curve_from_json(parsed)
    return curve if joint is None else replace(curve, joint=joint)


def _plain_curve(body: bytes) -> Record | None:
    """Read the samples straight into arrays, if they are plain decimals and the only lists.

    A JSON parser makes an object of every number. All else, faults included, takes that way.
    """
    if not body[-8:].rstrip().endswith(b"}"):  # the brace ends every loop of the kernel
        return None
    text, numbers = np.frombuffer(body, np.uint8), np.empty(min(len(body) // 2, MAX_SAMPLES))
    arrays: list[Floats] = []
    rest, end = b"", 0
    while (start := body.find(b"[", end) + 1) and len(arrays) < len(CHANNELS):
        rest += b"%b%d" % (body[end:start], len(arrays))
        stop, count = read_list(text, np.uint64(start - 1), numbers)
        end = int(stop)
        if not count or body[end] != ord("]"):
            return None
        arrays.append(numbers[:count].copy())
    if start or not arrays:
        return None
    parsed = None
    with suppress(InputError):
        parsed = _load(rest + body[end:])
    if not isinstance(parsed, dict) or not parsed.keys() <= _KEYS:
        return None
    # Each list now holds its own number. One that is not found here was inside something else.
    places = {name: parsed[name] for name in CHANNELS if parsed.get(name) is not None}
    is_all = len(places) == len(arrays) and all(type(place) is list for place in places.values())
    if not is_all or "torque_nm" not in places:
        return None
    record = json_record(
        parsed | dict.fromkeys(places) | {"torque_nm": []}, "", "", None, None, unheard
    )
    record.channels = {name: arrays[place[0]] for name, place in places.items()}
    return record


def _plain_rexroth(body: bytes) -> Record | None:
    if b'"prg n' not in body[:1000]:
        return None
    _check_structure(body)
    plain = plain_result(body)
    return plain and rexroth_record(plain[0], "", "", None, None, unheard, plain[1])


def _load(body: bytes) -> Any:
    _check_structure(body)
    return load_json(body)


def _check_structure(body: bytes) -> None:
    """Measure the JSON's size and depth from its brackets, those in strings apart."""
    text = body.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in body else body
    marks = text.translate(_STEPS, _NOT_STRUCTURE)
    if (containers := marks.count(1)) > MAX_CONTAINERS:
        raise TooLargeError(
            f"the body has more than the limit of {MAX_CONTAINERS:,} lists and objects"
        )
    if containers > MAX_NESTING:
        steps = np.frombuffer(marks, np.int8)
        is_quote = steps == ord('"')
        is_text = np.logical_xor.accumulate(is_quote) | is_quote
        if steps[~is_text].cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
            raise InputError(
                f"the body is no JSON, or is nested deeper than the limit of {MAX_NESTING} levels"
            )
