"""The service's log: a JSON object a line, or plain lines on a terminal."""

import json
import logging
import os
import re
import sys
import threading
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from tqml.store.tokens import SECRET_PATTERN

_SECRET = re.compile(SECRET_PATTERN)
_MAX_UNWRITTEN_LINES = 10_000
_WRITE_EVERY_S = 0.05


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {k: v for k, v in getattr(record, "fields", {}).items() if v is not None}
        made = datetime.fromtimestamp(record.created, UTC)
        level, message = record.levelname.lower(), record.getMessage()
        trace = record.exc_info and self.formatException(record.exc_info)
        if not self._as_json:
            shown = message if message.isprintable() else repr(message)
            words = [f"{made.astimezone():%H:%M:%S} {level:7} {shown}"]
            words += [f"{name}={value!r}" for name, value in fields.items()]
            return " ".join(words) + (f"\n{trace}" if trace else "")
        line: dict[str, Any] = {
            "time": made.isoformat(timespec="milliseconds"),
            "level": level,
            "logger": record.name,
            "message": message,
        }
        return json.dumps(line | fields | ({"traceback": trace} if trace else {}))


class _Handler(logging.Handler):
    """Writes on a thread of its own: a reader that stalls or a full disk costs lines, not parts."""

    def __init__(self) -> None:
        super().__init__()
        self._records: deque[logging.LogRecord] = deque(maxlen=_MAX_UNWRITTEN_LINES)
        self._encoding = os.device_encoding(2) or "utf-8"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._repeat, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        self._records.append(record)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1)
        super().close()

    def _repeat(self) -> None:
        while not self._closing.wait(_WRITE_EVERY_S):
            self._write()
        self._write()

    def _write(self) -> None:
        text = ""
        for _ in range(len(self._records)):
            record = self._records.popleft()
            try:
                text += f"{self.format(record)}\n"
            except Exception:
                self.handleError(record)
        # A Windows console shows bytes in its own code page. JSON lines are ASCII.
        data = _SECRET.sub("(token)", text).encode(self._encoding, "backslashreplace")
        with suppress(OSError):
            while data:  # past sys.stderr, whose lock a stalled write would hold at exit
                data = data[os.write(2, data) :]


def log_to_stderr(level: str) -> None:
    """Send tqml's messages from ``level`` up, and other libraries' warnings, to stderr."""
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json=not sys.stderr.isatty()))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("tqml").setLevel(level.upper())
    logging.captureWarnings(True)
    # No line shows these. Switching them off is as the logging manual advises for speed.
    logging._srcfile = None
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
