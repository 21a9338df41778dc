"""Parses a large batch one curve at a time: whole, it would take 20 times its size."""

import re

from tqml.curve import Curve
from tqml.errors import InputError, TooLargeError
from tqml.readers import ReadOptions
from tqml.service.api import bodies
from tqml.service.http.limits import MAX_BATCH_CURVES, MAX_CURVE_VALUES, SMALL_BODY_BYTES

_TEXT_OR_BRACE = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|\{|\}', re.DOTALL)
_OPENING, _BETWEEN, _CLOSING = (re.compile(rb"[ \t\r\n]*+\%c[ \t\r\n]*+" % s) for s in b"[,]")


def batch_curves(body: bytes, joint: str | None, options: ReadOptions) -> list[Curve | InputError]:
    """Return what `bodies.many_curves` does, which also words the fault of a malformed body."""
    if len(body) > SMALL_BODY_BYTES:
        bodies.check_structure(body)
        if (spans := _objects(body)) and (found := _one_by_one(body, spans, joint, options)):
            return found
    return [_bare(item) for item in bodies.many_curves(body, joint, options)]


def _objects(body: bytes) -> list[tuple[int, int]]:
    """Return where each item starts and ends, or nothing unless this is a list of objects."""
    spans: list[tuple[int, int]] = []
    depth = start = end = 0
    for match in _TEXT_OR_BRACE.finditer(body):
        sign = body[match.start()]
        if depth == 0:
            start = match.start()
            gap = _BETWEEN if spans else _OPENING
            if sign != ord("{") or not gap.fullmatch(body, end, start):
                return []
        depth += (sign == ord("{")) - (sign == ord("}"))
        if depth == 0:
            spans.append((start, end := match.end()))
    if not _CLOSING.fullmatch(body, end):
        return []
    if len(spans) > MAX_BATCH_CURVES:
        raise TooLargeError(
            f"the batch has {len(spans):,} curves; the limit is {MAX_BATCH_CURVES:,}"
        )
    return spans


def _one_by_one(
    body: bytes, spans: list[tuple[int, int]], joint: str | None, options: ReadOptions
) -> list[Curve | InputError]:
    found: list[Curve | InputError] = []
    for start, end in spans:
        if body.count(b",", start, end) > MAX_CURVE_VALUES:
            found.append(TooLargeError(f"the curve has more than {MAX_CURVE_VALUES:,} values"))
            continue
        try:
            found += map(_bare, bodies.many_curves(b"[%b]" % body[start:end], joint, options))
        except InputError:  # its place in the whole body is what the sender needs
            return []
    return found


def _bare(item: Curve | InputError) -> Curve | InputError:
    """Take from an error the frames that would keep all parsed values alive."""
    if isinstance(item, InputError):
        item.__traceback__ = item.__context__ = item.__cause__ = None
    return item
