"""Which code page a text that is not UTF-8 most likely has."""

import re

_LATIN = ("cp1252", "cp1250", "iso8859-2", "cp850", "cp852", "mac-roman")
# Latin and Greek letters and common signs; other valid UTF-8 amid a code page is chance.
_UTF8_SIGN = re.compile(rb"([\xc2-\xc5\xce\xcf][\x80-\xbf]|\xe2[\x80-\xbf]{2})")
_LIKELY = (
    (re.compile(r"(?<![^\W\d])°|[a-zN]·[a-z]|µ[sm]|(?i:\bčas|úhel|síl[ay]|točiv)"), 6),
    (re.compile(r"[äöüßáéíóúýčďěňřšťůž°·µ²±–]|(?<![a-z])[ÄÖÜÁÉÍÓÚÝČĎĚŇŘŠŤŮŽ]"), 2),
    (re.compile(r"[àâçèêëîïñôûåæøØ€]"), 1),
)
# In a Latin script, letters with accents stand among plain ones.
_NOT_LATIN = re.compile(r"(?<![a-zA-Z])[^\x00-\x7f]{2,}(?![a-zA-Z])|[^\x00-\x7f]{5}|\ufffd")
# Words of each script's common letters, as bytes. Of two that fit alike the earlier is taken:
# Korean syllables are also valid Chinese, and so are Cyrillic capitals.
_WORDS = {
    "cp949": rb"(?:[\xb0-\xc8][\xa1-\xfe]){2,}",
    "gb18030": rb"(?:[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]){2,}",
    "cp1251": rb"(?<![A-Za-z\x80-\xff])"
    rb"(?:[\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]{2,}|[\xc0-\xdf]{2,})"
    rb"(?![A-Za-z\x80-\xff])",
    "cp932": rb"(?:[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]){2,}",
    "cp950": rb"(?:[\xa4-\xc6][\x40-\x7e\xa1-\xfe]){2,}",
}
_LEAST_SHARE = 0.6  # of the bytes above ASCII that such words must explain
_ASCII = bytes(range(128))
# Two in five Chinese characters lie outside Korean's range, so a short word may fit it by chance.
_LEAST_KOREAN_BYTES = 6


def guess_code_page(data: bytes) -> tuple[str, bool]:
    """Return the likeliest code page, and whether it is doubtful enough for a warning."""
    head = data[:200_000] if not data[:200_000].isascii() else data
    lines = dict.fromkeys(line for line in head.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    start = max(re.search(rb"[\x80-\xff]|$", sample).start() - 100, 0)  # type: ignore[union-attr]
    sample = sample[start : start + 5000]
    page = max(_LATIN, key=lambda page: _likelihood(decode_page(sample, page)))
    if not _NOT_LATIN.search(decode_page(sample, page)) and not re.search(_WORDS["cp932"], sample):
        return page, False
    shares = {other: _share(sample, other) for other in _WORDS}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= _LEAST_SHARE else page, True


def decode_page(data: bytes, page: str) -> str:
    """Decode a code page. A Latin one may have UTF-8 signs among it, as DEPRAG writes."""
    parts = _UTF8_SIGN.split(data) if page in _LATIN else [data]
    return "".join(
        part.decode("utf-8" if i % 2 else page, "replace") for i, part in enumerate(parts)
    )


def _likelihood(text: str) -> int:
    return sum(weight * len(pattern.findall(text)) for pattern, weight in _LIKELY)


def _share(sample: bytes, page: str) -> float:
    if "\ufffd" in sample.decode(page, "replace")[:-1]:
        return 0
    words = re.findall(_WORDS[page], sample)
    if page == "cp949" and sum(map(len, set(words))) < _LEAST_KOREAN_BYTES:
        return 0
    return len(b"".join(words).translate(None, _ASCII)) / len(sample.translate(None, _ASCII))
