"""Short texts that say where and when a tightening was made, and joints' names made of them."""

import re
from collections.abc import Mapping
from functools import lru_cache

from tqml.errors import InputError, TooLargeError, UsageError

# Each tag is a row of an index, so these bound what one curve can cost.
MAX_TAGS = 32
MAX_TAG_KEY_CHARS = 64
MAX_TAG_VALUE_CHARS = 255

_FIELD = re.compile(r"\{([^{}]*)\}")
_CONTROL = re.compile(r"[\x00-\x1f\ud800-\udfff]")
_EXAMPLE = "{station}-{program}-{position}"


def check_tags(tags: object, source: str = "") -> dict[str, str]:
    """Return tags without outer spaces. Whole numbers become text; empty values are left out.

    >>> check_tags({"lot": 4711, "shift": " B ", "tool": None})
    {'lot': '4711', 'shift': 'B'}
    """
    if tags is None:
        return {}
    if not isinstance(tags, Mapping):
        raise InputError('tags must be an object of texts, such as {"lot": "4711"}', source)
    if len(tags) > MAX_TAGS:
        raise TooLargeError(f"there are {len(tags):,} tags; the limit is {MAX_TAGS}", source)
    checked: dict[str, str] = {}
    for key, value in tags.items():
        key = _text(key, "a tag's key", MAX_TAG_KEY_CHARS, source)
        if not key or ":" in key:  # filters are written KEY:VALUE
            raise InputError(f"a tag's key must not be empty or hold a colon: {key!r}", source)
        if key in checked:
            raise InputError(f"the tag {key!r} is given twice", source)
        if type(value) is int and abs(value) < 10**MAX_TAG_VALUE_CHARS:
            value = str(value)
        if value is not None and (
            text := _text(value, f"the tag {key!r}", MAX_TAG_VALUE_CHARS, source)
        ):
            checked[key] = text
    return checked


def parse_tag(text: str) -> tuple[str, str]:
    """Return the key and value of ``KEY:VALUE``. The value may hold more colons."""
    key, _, value = text.partition(":")
    if not (key.strip() and value.strip()):
        raise InputError(f"write a tag as KEY:VALUE, such as lot:4711, not {text[:80]!r}")
    return check_tags({key: value}).popitem()


@lru_cache(maxsize=64)
def check_joint_pattern(pattern: str) -> tuple[str, ...]:
    """Return the fields of a pattern for joints' names, or raise `UsageError`."""
    fields = tuple(name.strip() for name in _FIELD.findall(pattern))
    if not fields or not all(fields) or re.search("[{}]", _FIELD.sub("", pattern)):
        raise UsageError(
            f"the joint pattern {pattern!r} needs program or a tag's key in each pair of braces, "
            f"as in {_EXAMPLE}"
        )
    if any(":" in name for name in fields) or _CONTROL.search(pattern):
        raise UsageError(f"the joint pattern {pattern!r} names a key that no tag can have")
    return fields


def joint_name(pattern: str, program: str | None, tags: Mapping[str, str], source: str = "") -> str:
    """Fill a pattern with a curve's program and tags. A missing one is an `InputError`.

    >>> joint_name("{station}-{program}", "M4", {"station": "OP10"})
    'OP10-M4'
    """
    values = {**tags, "program": program} if program else tags
    for name in check_joint_pattern(pattern):
        if not values.get(name):
            lacking = "a program" if name == "program" else f"the tag {name!r}"
            raise InputError(
                f"the joint pattern {pattern!r} needs {lacking}; this tightening has "
                f"{', '.join(sorted(values)) or 'no program and no tags'}",
                source,
            )
    return _FIELD.sub(lambda field: values[field[1].strip()], pattern)


def _text(text: object, what: str, limit: int, source: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text, not {type(text).__name__}", source)
    if len(text) > limit:
        raise TooLargeError(f"{what} is longer than {limit} characters", source)
    if _CONTROL.search(text := text.strip()):
        raise InputError(f"{what} holds a control character: {text!r}", source)
    return text
