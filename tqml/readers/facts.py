"""What a file says about a curve besides its samples: the result and the date."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Literal

from tqml.readers.text import quoted
from tqml.units import plain

_GOOD = {"ok", "io", "pass", "passed", "good", "gut", "vporadku"}
_BAD = {"nok", "nio", "notok", "ng", "fail", "failed", "bad", "schlecht", "chyba"}
_DATE = re.compile(
    r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})"
    r"(?:[ T,/:]+(\d{1,2})[:.](\d\d?)(?:[:.](\d\d?)(?:[.,](\d+))?)? ?([AP]M)?)?",
    re.IGNORECASE,
)
# English, German and Czech, as `plain` leaves them.
_MONTHS = (
    "jan(?:uary?|ner)?|led(?:en|na)",
    "feb(?:ruary?)?|unora?",
    "mar(?:ch|z)?|mrz|brez(?:en|na)",
    "apr(?:il)?|dub(?:en|na)",
    "ma[yi]|kvet(?:en|na)",
    "jun[ei]?|cerv(?:en|na)",
    "jul[yi]?|cerven(?:ec|ce)",
    "aug(?:ust)?|srp(?:en|na)",
    "sep(?:t|tember)?|zari",
    "o[ck]t(?:ober)?|rij(?:en|na)",
    "nov(?:ember)?|listopadu?",
    "de[cz](?:ember)?|prosin(?:ec|ce)",
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_WEEKDAY, _YEAR = r"(?:[a-z]{2,10}\.?,? )??", r"(?P<year>\d{4}|\d\d)(?![\d:])"
_NAMED_DATES = (
    re.compile(rf"{_WEEKDAY}{_DAY}[-./ ]*(?P<month>[a-z]+)[-.,/ ]*{_YEAR}(?P<time>.*)"),
    re.compile(rf"{_WEEKDAY}(?P<month>[a-z]+)[-./ ]*{_DAY}[-,/ ]+{_YEAR}(?P<time>.*)"),
    re.compile(rf"(?P<year>\d{{4}})[-./ ](?P<month>[a-z]+)[-./ ]{_DAY}(?P<time>.*)"),
    re.compile(rf"{_WEEKDAY}(?P<month>[a-z]+) {_DAY}(?P<time> [\d:]+) {_YEAR}"),
)
# A spreadsheet counts days from here. These are the counts of the years 1982 to 2091.
_SERIAL_START = datetime(1899, 12, 30)
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")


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


def is_serial_date(text: str) -> bool:
    return _SERIAL.fullmatch(text.strip()) is not None


def parse_cell_date(text: str, time_of_day: str = "") -> datetime:
    """Like `parse_date`, but a cell may hold a count of days, and the time may stand apart."""
    if is_serial_date(text):
        days = float(text.replace(",", "."))
        date = _SERIAL_START + timedelta(seconds=round(days * 86_400))
        text = str(date.date() if days.is_integer() else date)
    elif time_of_day:
        text = text.removesuffix(" 00:00:00")  # how a workbook's plain date arrives
    return parse_date(text if ":" in text else f"{text} {time_of_day}")


def _in_digits(text: str) -> str:
    """Rewrite a date that names its month, such as ``2 Mar 2026 06:14``, with the year first."""
    words = plain(text[:100])
    for parts in filter(None, (form.fullmatch(words) for form in _NAMED_DATES)):
        for month, names in enumerate(_MONTHS, 1):
            if re.fullmatch(names, parts["month"]):
                year, time = (
                    parts["year"].rjust(4, "0"),
                    re.sub("^,? (?:at|um|v) ", " ", parts["time"]),
                )
                year = f"20{year[2:]}" if year.startswith("00") else year
                time = re.sub(" ?(?:gmt|utc)$", "Z", time.removeprefix(","))
                return f"{year}-{month:02}-{int(parts['day']):02}{time}"
    return text


def parse_date(text: str) -> datetime:
    """Return a date in ISO 8601 or a local form with one reading, or raise ValueError."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        digits = _in_digits(text := " ".join(text.split()))
    with suppress(ValueError):
        return datetime.fromisoformat(digits)
    parts = _DATE.fullmatch(digits)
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
