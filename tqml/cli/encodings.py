"""Lets every command print, whatever the code page or locale."""

import codecs
import io
import os
import sys

# Ours, which read well in ASCII. A letter of a name is escaped instead: two names stay two.
_SIGNS = {"·": "*", "°": " deg", "±": "+/-", "µ": "u", "μ": "u", "×": "x", "²": "^2", "…": "..."}
_SIGNS |= dict.fromkeys("–—−‑", "-") | {"≤": "<=", "≥": ">=", "→": "->", "’": "'", "≈": "~"}


def survive_any_encoding() -> None:
    """Keep the streams' encoding, which their reader expects, and spell out what it lacks."""
    is_ascii = codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
    if is_ascii and sys.executable and "utf8" not in sys._xoptions:
        # Arguments and file names are garbled as well, and only a new start mends those.
        os.environ["PYTHONUTF8"] = "1"  # for worker processes
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    codecs.register_error("tqml.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tqml.spell_out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SIGNS.get(sign) or ascii(sign)[1:-1] for sign in lacking), error.end
