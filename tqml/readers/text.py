"""Bytes to text, whatever saved them, and users' text made safe to show."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

from tqml.curve import MAX_NAME_CHARS
from tqml.errors import InputError
from tqml.readers.code_pages import decode_page, guess_code_page
from tqml.readers.options import Note, Notify, unheard

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(
    rb"""\s*<(?:\?xml[^>]*encoding|.{0,2000}?<meta[^>]*charset)\s*=\s*["']?([\w-]{3,20})""",
    re.IGNORECASE | re.DOTALL,
)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def decode(data: bytes, source: str, encoding: str | None = None, notify: Notify = unheard) -> str:
    """Return a file's text. A code page cannot be known for sure, so the choice is told."""
    encoding = _wide_encoding(data) or encoding
    if encoding:
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeError as error:
            raise InputError(f"the text is cut off or not {encoding}: {error}", source) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    if declared := _DECLARED.match(data[:4000]):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    page, is_doubtful = guess_code_page(data)
    text = f"not UTF-8, so read as {page}; if names look wrong, give --encoding"
    notify(Note(source, text, warning=is_doubtful))
    return decode_page(data, page)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def composed(text: str) -> str:
    """Join letters and accents that macOS keeps apart, so that equal names compare equal."""
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """Return a name with control characters and undecodable bytes written as escapes."""
    return text if text.isprintable() else _UNPRINTABLE.sub(lambda m: ascii(m[0])[1:-1], text)


def short_text(value: object) -> str:
    """Return text or a whole number as a tag or a step's name; anything else is blank."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))[:MAX_NAME_CHARS]
    return printable(composed(value).strip())[:MAX_NAME_CHARS] if type(value) is str else ""


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "…")


def listed(names: Iterable[str], most: int = 8) -> str:
    """Return the first few names, quoted, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
