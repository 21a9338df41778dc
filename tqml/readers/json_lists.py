"""JSON that programs dump, with lists under names such as ``torque_values``, as a table."""

import json
from collections.abc import Iterator
from typing import Any

from tqml.errors import InputError
from tqml.readers.tables.delimited import Row
from tqml.readers.tables.names import read_heading
from tqml.readers.tables.sheets import Sheet


def lists_sheet(value: Any, source: str) -> Sheet | None:
    """Return a row for each curve, or None if the value is something else, such as our own JSON."""
    objects = value if isinstance(value, list) else [value]
    if not objects or not all(isinstance(item, dict) for item in objects):
        return None
    first = objects[0]
    key = next((k for k, v in first.items() if v and type(v) is list and _is_torque(k)), None)
    if key is None:
        return None
    if len(objects) == 1 and type(first[key][0]) is list:  # under each name, an item for each curve
        count = len(first[key])
        for name, items in first.items():
            if type(items) is list and read_heading(name).role and len(items) != count:
                cause = f"unequal lengths: {name!r} has {len(items)} curves, {key!r} {count}"
                raise InputError(cause, source)
        objects = [
            {k: v[i] if type(v) is list and len(v) == count else v for k, v in first.items()}
            for i in range(count)
        ]
    elif any("torquenm" in map(_letters, item) for item in objects):
        return None
    return Sheet(source, _rows(list(first), objects), row_word="curve")


def _is_torque(key: str) -> bool:
    return read_heading(key).role == "torque"


def _letters(key: str) -> str:
    return "".join(filter(str.isalpha, key.lower()))


def _rows(names: list[str], objects: list[dict[str, Any]]) -> Iterator[Row]:
    yield 0, names
    for number, item in enumerate(objects, 1):
        values = map(item.get, names)
        yield number, [v if isinstance(v, str) else json.dumps(v) for v in values]
