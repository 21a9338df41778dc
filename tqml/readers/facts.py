"""What a file says about a curve besides its samples: the result and the date."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Literal

from tqml.readers.text import quoted
from tqml.units import plain

_GOOD = {"ok", "io", "pass", "passed", "good", "gut", "vporadku"}
_BAD = {"nok", "nio", "notok", "ng", "fail", "failed", "bad", "schlecht", "chyba"}
_DATE = re.compile(
    r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})"
    r"(?:[ T,/:]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M)?)?",
    re.IGNORECASE,
)


def is_result(text: str) -> bool:
    return _result_word(text) in _GOOD | _BAD


def parse_result(text: str) -> Literal["ok", "nok"]:
    """Return the controller's result, or raise ValueError."""
    word = _result_word(text)
    if word in _GOOD:
        return "ok"
    if word in _BAD:
        return "nok"
    raise ValueError(f"the controller's result must be OK or NOK, not {quoted(text)}")


def result_or_none(value: object) -> Literal["ok", "nok"] | None:
    word = _result_word(value) if isinstance(value, str) else ""
    return "ok" if word in _GOOD else "nok" if word in _BAD else None


@lru_cache(maxsize=64)
def _result_word(text: str) -> str:
    return re.sub(r"[\s._-]", "", plain(text))


def parse_date(text: str) -> datetime:
    """Return a date in ISO 8601 or a local form with one reading, or raise ValueError."""
    text = text.strip()
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        parts = _DATE.fullmatch(text)
    if parts and 4 in (len(parts[1]), len(parts[4])):
        first, second, third = int(parts[1]), int(parts[3]), int(parts[4])
        if len(parts[1]) == 4:
            date = first, second, third
        elif parts[2] == "." or first > 12 or first == second:
            date = third, second, first
        elif second > 12:
            date = third, first, second
        else:
            raise ValueError(f"{quoted(text)} may have the day or the month first; use YYYY-MM-DD")
        hour, minute, seconds = (int(parts[i] or 0) for i in (5, 6, 7))
        if parts[9]:
            hour = hour % 12 + 12 * (parts[9].upper() == "PM")
        try:
            return datetime(*date, hour, minute, seconds, int((parts[8] or "").ljust(6, "0")[:6]))
        except ValueError:
            pass
    raise ValueError(f"{quoted(text)} is no date like 2026-03-02T06:14:09+01:00")
