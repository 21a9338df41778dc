"""Curves in JSON: one object, a list of them, or one a line; tqml's own or Rexroth's."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from tqml.curve import Curve
from tqml.errors import InputError, TooLargeError
from tqml.readers import limits
from tqml.readers.facts import parse_date, parse_result
from tqml.readers.json_lists import lists_sheet
from tqml.readers.json_values import json_error, kind_of, load_json, name_of, samples
from tqml.readers.options import FACTS, MEASUREMENTS, Note, Notify, ReadOptions, unheard
from tqml.readers.record import Record
from tqml.readers.rexroth import is_rexroth, rexroth_record, rexroth_records
from tqml.readers.tables.runs import table_records
from tqml.readers.text import decode, listed

_CHANNELS = [channel for channel, _ in MEASUREMENTS.values()]
_KEYS = frozenset((*_CHANNELS, *FACTS, "tags", "controller_report"))
_OBJECT_LINE = re.compile(rb"^\{.*\}[ \t\r]*$", re.MULTILINE)
_LONG_LIST_BYTES = 4_000_000  # parsed whole, JSON takes up to 20 times its size in memory
_LIST_OF_CURVES = re.compile(
    rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"curves"\s*:\s*)?\[\s*\{.{0,4000000}?'
    rb'"(?:torque_nm"\s*:\s*\[\s*[-\d]|tightening steps")',
    re.DOTALL,
)
_NEXT_LINE = re.compile(rb"\}[ \t\r]*\n\s*\{")  # which no single JSON value holds
_UP_TO_BRACE = re.compile(rb"[^}]+")
_BETWEEN_ITEMS = re.compile(r"\s*,?\s*")


def curve_from_json(value: Any, source: str = "") -> Curve:
    """Return the curve in parsed JSON, tqml's own or Rexroth's, whose id is then its cycle."""
    return only_record(value, source).curve()


def only_record(value: Any, source: str = "") -> Record:
    """Return the one tightening in parsed JSON, or raise InputError."""
    record, *others = object_records(value, source, "", None, unheard)
    if others:
        cause = f"it holds {len(others) + 1} curves where one is expected"
        hint = "; post the results of several spindles to /v1/rexroth" if is_rexroth(value) else ""
        raise InputError(cause + hint, source)
    if isinstance(record, InputError):
        raise record
    return record


def json_records(
    data: bytes, name: str, source: str, options: ReadOptions, notify: Notify, quickly: bool
) -> Iterator[Record | InputError]:
    """Yield the curves of a JSON or JSON Lines file. For ``quickly`` see `rexroth_quick`."""
    if quickly and (record := _plain_rexroth(data, name, None, source, options, notify)):
        _warn_of_units(options, source, notify)
        yield record
        return
    if len(data) > _LONG_LIST_BYTES and _LIST_OF_CURVES.match(data):
        _warn_of_units(options, source, notify)
        items = _list_items(decode(data, source, options.encoding, notify), source)
        yield from _long_list_records(items, name, source, notify)
        return
    try:
        value = _load(data, source, options, notify)
    except InputError:
        _warn_of_units(options, source, notify)
        text = decode(data, source, options.encoding, notify).strip("\x00\x1a")
        if text.lstrip().startswith("[") or _LIST_OF_CURVES.match(data):
            yield from listed_records(_list_items(text, source), name, source, notify)
        elif is_json_lines(data := text.encode(errors="replace")):
            utf8 = replace(options, encoding=None)
            yield from line_records(data, 1, name, source, utf8, notify, quickly)
        else:
            yield from object_records(load_json(data, source), source, name, None, notify)
        return
    if isinstance(value, dict) and isinstance(value.get("curves"), list):
        value = value["curves"]
    if sheet := lists_sheet(value, source):
        yield from table_records([sheet], name, options, notify, is_among_files=False)
        return
    _warn_of_units(options, source, notify)
    if not isinstance(value, list):
        yield from object_records(value, source, name, None, notify)
    elif len(value) == 1:
        yield from object_records(value[0], source, name, None, notify)
    elif not any(isinstance(item, dict) for item in value):
        raise InputError("the JSON list is empty or holds no object, so no curve", source)
    elif all(isinstance(item, dict) and _is_one_sample(item) for item in value):
        raise InputError(
            "each object is one sample; a curve has lists: {'torque_nm': [...]}", source
        )
    else:
        yield from listed_records(value, name, source, notify)


def check_upload(data: bytes, source: str) -> None:
    """Refuse JSON that would take the memory which a service needs for its line."""
    if len(data) <= limits.MAX_UPLOAD_VALUES:
        return
    spans: Iterable[tuple[int, int]] = [(0, len(data))]
    if _LIST_OF_CURVES.match(data) or _NEXT_LINE.search(data):  # read curve by curve
        spans = (piece.span() for piece in _UP_TO_BRACE.finditer(data))
    if any(sum(data.count(s, *span) for s in b",[{") > limits.MAX_UPLOAD_VALUES for span in spans):
        raise TooLargeError(
            f"the JSON has more than an upload's limit of {limits.MAX_UPLOAD_VALUES:,} values in "
            "one piece; split it, or give it to `tqml audit`",
            source,
        )


def _warn_of_units(options: ReadOptions, source: str, notify: Notify) -> None:
    if options.units:
        notify(Note(source, "--unit is for tables; JSON states its own units", warning=True))


def is_json_lines(head: bytes) -> bool:
    """Tell from a file's start whether it has an object on each line."""
    return _OBJECT_LINE.search(head) is not None


def line_records(
    data: bytes,
    first_line: int,
    name: str,
    source: str,
    options: ReadOptions,
    notify: Notify,
    quickly: bool,
) -> Iterator[Record | InputError]:
    """Yield the curves or an error for each line that is not blank."""
    for number, line in enumerate(data.splitlines(), first_line):
        if not line or line.isspace():
            continue
        place = f"{source}, line {number}"
        try:
            if len(line) > limits.MAX_LINE_BYTES:
                raise line_too_long(place)
            if quickly and (record := _plain_rexroth(line, name, number, place, options, notify)):
                yield record
            else:
                yield from object_records(
                    _load(line, place, options, notify), place, name, number, notify
                )
        except InputError as error:
            yield error


def line_too_long(source: str) -> TooLargeError:
    limit_mb = limits.MAX_LINE_BYTES // 10**6
    return TooLargeError(f"the line is longer than the limit of {limit_mb} MB", source)


def listed_records(
    items: Iterable[Any], name: str, source: str, notify: Notify
) -> Iterator[Record | InputError]:
    for number, item in enumerate(items, 1):
        yield from object_records(item, f"{source}, curve {number}", name, number, notify)


def _long_list_records(
    items: Iterator[Any], name: str, source: str, notify: Notify
) -> Iterator[Record | InputError]:
    """Like `listed_records`, but an only item takes the file's name, as in a short list."""
    first = next(items)
    try:
        more = list(islice(items, 1))
    except InputError:
        yield from listed_records([first], name, source, notify)
        raise
    if not more:
        yield from object_records(first, source, name, None, notify)
    else:
        yield from listed_records(chain([first], more, items), name, source, notify)


def _load(data: bytes, source: str, options: ReadOptions, notify: Notify) -> Any:
    if options.encoding and not data.isascii():
        data = decode(data, source, options.encoding).encode(errors="replace")
    return load_json(data, source, notify)


def _plain_rexroth(
    data: bytes, name: str, number: int | None, source: str, options: ReadOptions, notify: Notify
) -> Record | None:
    """Read an ordinary Rexroth result quickly. All else, faults included, takes the usual way."""
    if b'"prg n' not in data[:1000] or options.encoding:
        return None
    from tqml.readers.rexroth_quick import plain_result  # only such files wait for Numba

    if (plain := plain_result(data)) is None:
        return None
    return rexroth_record(plain[0], source, name, number, notify, plain[1])


def _list_items(text: str, source: str) -> Iterator[Any]:
    """Yield the items of a list one by one. If it is broken, raise at the break."""
    decoder = json.JSONDecoder()
    position = start = text.index("[") + 1
    has_objects = False
    try:
        while True:
            position = _BETWEEN_ITEMS.match(text, position).end()  # type: ignore[union-attr]
            if text.startswith("]", position) and _is_json(text[:start] + text[position:]):
                return
            item, position = decoder.raw_decode(text, position)
            if not isinstance(item, dict) and not has_objects:
                raise InputError(f"the JSON list holds {kind_of(item)}, not curves", source)
            has_objects = True
            yield item
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise json_error(error, text, source) from None


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


def _is_one_sample(item: dict[str, Any]) -> bool:
    return isinstance(item.get("torque_nm"), int | float)


def object_records(
    value: Any, source: str, name: str, number: int | None, notify: Notify
) -> Iterator[Record | InputError]:
    """Yield the tightenings of one JSON object; ``number`` is its place in file ``name``."""
    try:
        if not isinstance(value, dict):
            raise InputError(f"a curve is a JSON object, not {kind_of(value)}", source)
        if "torque_nm" not in value and is_rexroth(value):
            yield from rexroth_records(value, source, name, number, notify)
        else:
            yield _own_record(value, source, name, number, notify)
    except InputError as error:
        yield error


def _own_record(
    value: dict[str, Any], source: str, name: str, number: int | None, notify: Notify
) -> Record:
    if not value.keys() <= _KEYS:
        value = _known_keys(value, source, notify)
    names = {key: name_of(value.get(key), key, source) for key in FACTS}
    date, result = names["recorded_at"], names["controller_result"]
    if date and not isinstance(value["recorded_at"], str):
        raise InputError("recorded_at must be text like 2026-03-02T06:14:09+01:00", source)
    try:
        key = "recorded_at"
        recorded_at = parse_date(date) if date else None
        key = "controller_result"
        controller_result = parse_result(result) if result else None
    except ValueError as error:
        raise InputError(f"{key}: {error}", source) from None
    has_none = value.get("torque_nm") is None and value.get("force_n") is None
    if has_none and controller_result != "nok":
        raise InputError("torque_nm is missing", source)
    channels = {k: samples(v, k, source) for k in _CHANNELS if (v := value.get(k)) is not None}
    return Record(
        channels=channels,
        id=names["id"] or (name if number is None or not name else f"{name}#{number}") or None,
        joint=names["joint"],
        part_id=names["part_id"],
        recorded_at=recorded_at,
        controller_result=controller_result,
        controller_report=value.get("controller_report"),  # the curve checks these two
        tags={} if (tags := value.get("tags")) is None else tags,
        file_name=name or None,
        no_curve="torque_nm is missing" if has_none else "",
        source=source,
    )


def _known_keys(value: dict[str, Any], source: str, notify: Notify) -> dict[str, Any]:
    """Return tqml's keys, whatever their case and spacing, and tell which others there are."""
    by_letters = {key.replace("_", ""): key for key in _KEYS}
    known, others = {}, []
    for written, item in value.items():
        key = by_letters.get(re.sub(r"[\s_-]", "", written.lower()))
        if key in known:
            raise InputError(f"{key} is given twice, once as {written!r}", source)
        if key:
            known[key] = item
        else:
            others.append(written)
    if "torque_nm" not in known and "force_n" not in known:
        raise InputError(
            f"torque_nm is missing, and this is no Rexroth result; the keys are {listed(value)}",
            source,
        )
    if others:
        samples_lost = any(isinstance(value[key], list) for key in others)
        notify(Note(source, f"keys not used: {listed(others)}", warning=samples_lost))
    return known
