"""Posted bodies to curves."""

from dataclasses import replace
from typing import Any

import numpy as np

from tqml.curve import MAX_SAMPLES, Curve, check_name
from tqml.errors import InputError, TooLargeError
from tqml.readers import ReadOptions, Record, load_json
from tqml.readers.json_curves import object_records, only_record
from tqml.readers.json_values import kind_of
from tqml.readers.options import NO_OPTIONS, unheard
from tqml.service.http.limits import MAX_BATCH_CURVES, MAX_CONTAINERS, MAX_CURVE_VALUES, MAX_NESTING

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def one_curve(body: bytes, joint: str | None, options: ReadOptions = NO_OPTIONS) -> Curve:
    """Return the body's curve, or raise InputError, which may be a `NoCurveError`."""
    return _curve(only_record(_one_object(body)), joint, options)


def pushed_curves(
    body: bytes, joint: str | None, options: ReadOptions = NO_OPTIONS
) -> list[Curve | InputError]:
    """Return a curve, a `NoCurveError` or another error for each spindle of a pushed result.

    A body that is no JSON object at all raises InputError.
    """
    found: list[Curve | InputError] = []
    for record in object_records(_one_object(body), "", "", None, unheard):
        try:
            found.append(
                record if isinstance(record, InputError) else _curve(record, joint, options)
            )
        except InputError as error:
            found.append(error)
    return found


def many_curves(
    body: bytes, joint: str | None, options: ReadOptions = NO_OPTIONS
) -> list[Curve | InputError]:
    """Return a curve or an error for each item of a batch."""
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
            parsed.append(_curve(only_record(item), joint, options))
        except InputError as error:
            parsed.append(error)
    return parsed


def _one_object(body: bytes) -> Any:
    if len(body) > MAX_CURVE_VALUES and body.count(b",") > MAX_CURVE_VALUES:
        raise TooLargeError(
            f"the body has more than the limit of {MAX_CURVE_VALUES:,} values; "
            f"a curve has at most {MAX_SAMPLES:,} samples"
        )
    parsed = _load(body)
    if isinstance(parsed, list):
        raise InputError("the body is a list; post one curve here, or the list to /v1/batches")
    if not isinstance(parsed, dict):
        raise InputError(f"a curve is a JSON object, not {kind_of(parsed)}")
    return parsed


def _curve(record: Record, joint: str | None, options: ReadOptions) -> Curve:
    if joint is not None and options.joint_pattern:
        options = replace(options, joint_pattern=None)
    record.with_options(options)
    if joint is not None:  # before any check, so that an unusable name in the body does no harm
        record.joint = joint
    return record.curve()


def _load(body: bytes) -> Any:
    check_structure(body)
    return load_json(body)


def check_structure(body: bytes) -> None:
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
