"""The service's log: a JSON object a line, or plain lines on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {k: v for k, v in getattr(record, "fields", {}).items() if v is not None}
        time = datetime.fromtimestamp(record.created, UTC)
        level, message = record.levelname.lower(), record.getMessage()
        trace = record.exc_info and self.formatException(record.exc_info)
        if not self._as_json:
            shown = message if message.isprintable() else repr(message)
            words = [f"{time.astimezone():%H:%M:%S} {level:7} {shown}"]
            words += [f"{name}={value!r}" for name, value in fields.items()]
            return " ".join(words) + (f"\n{trace}" if trace else "")
        line: dict[str, Any] = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": level,
            "logger": record.name,
            "message": message,
        }
        return json.dumps(line | fields | ({"traceback": trace} if trace else {}))


def log_to_stderr(level: str) -> None:
    """Send tqml's messages from ``level`` up, and other libraries' warnings, to stderr."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=not sys.stderr.isatty()))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("tqml").setLevel(level.upper())
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk takes the log, not the service
