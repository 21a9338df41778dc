"""Posted bodies to curves."""

from dataclasses import replace
from typing import Any

import numpy as np

from tqml.curve import MAX_SAMPLES, Curve, check_name
from tqml.errors import InputError, TooLargeError
from tqml.readers import curve_from_json, load_json
from tqml.readers.json_curves import json_record
from tqml.readers.options import unheard
from tqml.service.http.limits import MAX_BATCH_CURVES, MAX_CONTAINERS, MAX_CURVE_VALUES, MAX_NESTING

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def one_curve(body: bytes, joint: str | None) -> Curve:
    if len(body) > MAX_CURVE_VALUES and body.count(b",") > MAX_CURVE_VALUES:
        raise TooLargeError(
            f"the body has more than the limit of {MAX_CURVE_VALUES:,} values; "
            f"a curve has at most {MAX_SAMPLES:,} samples"
        )
    parsed = _load(body)
    if isinstance(parsed, list):
        raise InputError("the body is a list; post one curve here, or the list to /v1/batches")
    record = json_record(parsed, "", "", None, None, unheard)
    if joint is not None:  # first, so that a name in the body that is no joint's does no harm
        record.joint = joint
    return record.curve()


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
