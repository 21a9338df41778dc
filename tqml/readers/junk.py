"""What lies beside curves in a folder or an archive. A path that the user names is never junk."""

import re

from tqml.errors import InputError
from tqml.readers.options import Note, Notify
from tqml.readers.text import listed

_SYSTEM = re.compile(
    r"(?:^|/)(?:\.(?!\.?/)|~\$|(?:__macosx|__pycache__|\$recycle\.bin|thumbs\.db|desktop\.ini)(?:/|$))"
)
_DOCUMENT = re.compile(
    r"(?:licen[cs]e|read_?me|liesmich|copying|notice|notes|changelog)(?:-\w+)?(?:\.txt)?"
    r"|(?:label|(?:.*[-_ .])?labels(?:[-_ ].*)?)\.(?:csv|tsv|txt|xls[xb]?|ods|parquet)(?:\.gz)?"
    r"|verdicts\.(?:csv|parquet)|rejected\.csv"
)
_OTHER_SUFFIXES = re.compile(
    r"md|rst|pdf|docx?|pptx?|html?|png|jpe?g|gif|svg|bmp|toml|ya?ml|ini|py|sh|bat|ipynb|exe|dll|lnk"
    r"|db|db-wal|db-shm|md5|sha256"
)


def is_system_file(path: str) -> bool:
    """Tell hidden files and what operating systems leave behind."""
    return _SYSTEM.search(path.lower()) is not None


class Sieve:
    """Sorts out the files of one folder or archive, and tells what it left out."""

    def __init__(self, source: str, notify: Notify) -> None:
        self.notify = notify
        self._source = source
        self._any_passed = False
        self._left_out = 0
        self._examples: list[str] = []

    def passes(self, path: str) -> bool:
        name = path.rpartition("/")[2].lower()
        is_other = _OTHER_SUFFIXES.fullmatch(name.rpartition(".")[2]) or _DOCUMENT.fullmatch(name)
        if is_other or is_system_file(path):
            self.leave_out(path)
            return False
        self._any_passed = True
        return True

    def leave_out(self, path: str) -> None:
        self._left_out += 1
        if len(self._examples) < 5:
            self._examples.append(path)

    def finish(self) -> None:
        """Tell what was left out, and raise InputError if that was everything."""
        if self._examples:
            more = self._left_out - len(self._examples)
            names = listed(self._examples) + (f" and {more:,} more" if more else "")
            self.notify(Note(self._source, f"left out as not curves: {names}"))
        if not self._any_passed:
            raise InputError("it is empty or holds no curve files", self._source)
