"""JSON text to values, and values to samples and names, with errors that name the place."""

import json
import math
import struct
from typing import Any

import numpy as np
import orjson

from tqml.curve import MAX_SAMPLES, Floats
from tqml.errors import InputError, TooLargeError
from tqml.readers.options import Note, Notify, unheard
from tqml.readers.text import composed, decode, quoted

_NAME_KEYS = ("id", "joint", "part_id", "id code")


def load_json(data: bytes, source: str = "", notify: Notify = unheard) -> Any:
    """Parse JSON in any encoding. ``NaN`` is let through, to be refused with its curve alone."""
    try:
        value = orjson.loads(data)
        if not _has_rounded_name(value):
            return value
    except orjson.JSONDecodeError:
        pass
    notes: list[Note] = []
    text = decode(data, source, None, notes.append)
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise json_error(error, text, source) from None
    for note in notes:
        notify(note)
    return value


def _has_rounded_name(value: Any) -> bool:
    """Tell whether an id may have lost digits: orjson makes a float of what exceeds 64 bits."""
    if type(value) is dict:
        if type(value.get("curves")) is not list:
            return float in map(type, map(value.get, _NAME_KEYS))
        value = value["curves"]
    return type(value) is list and any(
        float in map(type, map(item.get, _NAME_KEYS)) for item in value if type(item) is dict
    )


def json_error(error: Exception, text: str, source: str) -> InputError:
    """Explain why the standard parser refused text."""
    if isinstance(error, RecursionError):
        return InputError("the JSON is nested too deeply to be a curve", source)
    if not isinstance(error, json.JSONDecodeError):
        return InputError("the JSON holds a number with thousands of digits", source)
    if not text.strip():
        return InputError("it is empty", source)
    place = (
        f"line {error.lineno}, column {error.colno}" if "\n" in text else f"column {error.colno}"
    )
    rest = text[error.pos :].strip("\x00 \t\r\n")
    if error.msg == "Extra data" and rest.startswith("{"):
        return InputError(f"a second JSON object starts at {place}; give one, or a list", source)
    has_begun = bool(text[: error.pos].strip()) and error.msg != "Extra data"
    ended = has_begun and len(rest) < 6 and not set(rest) & set("]}")
    if ended or error.msg.startswith("Unterminated string"):
        return InputError(f"the JSON is cut off: it ends unfinished at {place}", source)
    cause = error.msg.removesuffix(" at").lower()
    return InputError(f"invalid JSON at {place}, near {quoted(rest[:20])}: {cause}", source)


def kind_of(value: object) -> str:
    """Describe a JSON value in a few words."""
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if isinstance(value, bool) or value is None:
        return json.dumps(value)
    if isinstance(value, int | float):
        return "a number"
    return "a list" if isinstance(value, list) else "an object"


def samples(values: object, name: str, source: str) -> Floats:
    """Return a JSON list as an array. Numbers in quotes count; true, false and null do not."""
    if not isinstance(values, list):
        raise InputError(f"{name} must be a list of numbers, not {kind_of(values)}", source)
    count = len(values)
    if count > MAX_SAMPLES:
        raise TooLargeError(f"{name} has {count:,} samples; the limit is {MAX_SAMPLES:,}", source)
    array = np.empty(count)
    try:
        # Much faster than numpy's own conversion, and it refuses text and null.
        struct.Struct(f"{count}d").pack_into(array.data, 0, *values)
    except (struct.error, OverflowError, TypeError):
        pass
    else:
        # A boolean has become 0 or 1, so only those need a second look.
        suspects = ((array == 0) | (array == 1)).nonzero()[0].tolist()
        if bool not in map(type, map(values.__getitem__, suspects)):
            return array
    return np.array([_sample(value, f"{name}[{i}]", source) for i, value in enumerate(values)])


def _sample(value: Any, place: str, source: str) -> float:
    if value is None:
        return math.nan
    if not isinstance(value, bool) and not (isinstance(value, str) and "_" in value):
        try:
            return float(value)
        except OverflowError:
            return math.inf
        except (TypeError, ValueError):
            pass
    raise InputError(f"{place} is {kind_of(value)}, not a number", source)


def name_of(value: object, key: str, source: str) -> str | None:
    """Return an id or a name, which may be written as a whole number; None if blank."""
    if isinstance(value, str):
        return composed(value).strip() or None
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if type(value) is int:
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    found = repr(value) if isinstance(value, float) else kind_of(value)
    raise InputError(f"{key} must be text or a whole number, not {found}", source)
