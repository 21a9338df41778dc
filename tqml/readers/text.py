"""Bytes to text, whatever saved them, and users' text made safe to show."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

from tqml.curve import MAX_NAME_CHARS
from tqml.errors import InputError
from tqml.readers.options import Note, Notify, unheard

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "iso8859-2", "cp850", "cp852", "mac-roman")
# Latin and Greek letters and common signs; other valid UTF-8 amid a code page is chance.
_UTF8_SIGN = re.compile(rb"([\xc2-\xc5\xce\xcf][\x80-\xbf]|\xe2[\x80-\xbf]{2})")
_LIKELY = (
    (re.compile(r"(?<![^\W\d])°|[a-zN]·[a-z]|µ[sm]|(?i:\bčas|úhel|síl[ay]|točiv)"), 6),
    (re.compile(r"[äöüßáéíóúýčďěňřšťůž°·µ²±–]|(?<![a-z])[ÄÖÜÁÉÍÓÚÝČĎĚŇŘŠŤŮŽ]"), 2),
    (re.compile(r"[àâçèêëîïñôûåæøØ€]"), 1),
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
    sample = b"\n".join(line for line in data[:200_000].splitlines() if not line.isascii())
    page = max(_CODE_PAGES, key=lambda page: _likelihood(_decode_mixed(sample[:5000], page)))
    notify(Note(source, f"not UTF-8, so read as {page}; if names look wrong, give --encoding"))
    return _decode_mixed(data, page)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_mixed(data: bytes, page: str) -> str:
    """Decode a code page with UTF-8 signs among it, as DEPRAG controllers write."""
    parts = _UTF8_SIGN.split(data)
    return "".join(
        part.decode("utf-8" if i % 2 else page, "replace") for i, part in enumerate(parts)
    )


def _likelihood(text: str) -> int:
    return sum(weight * len(pattern.findall(text)) for pattern, weight in _LIKELY)


def composed(text: str) -> str:
    """Join letters and accents that macOS keeps apart, so that equal names compare equal."""
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """Return a name with control characters and undecodable bytes written as escapes."""
    return text if text.isprintable() else _UNPRINTABLE.sub(lambda m: ascii(m[0])[1:-1], text)


def short_text(value: object) -> str:
    """Return text or a whole number as a tag or a step's name; anything else is blank."""
    if type(value) is int:
        return str(value)[:MAX_NAME_CHARS]
    return printable(composed(value).strip())[:MAX_NAME_CHARS] if type(value) is str else ""


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "…")


def listed(names: Iterable[str], most: int = 8) -> str:
    """Return the first few names, quoted, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
