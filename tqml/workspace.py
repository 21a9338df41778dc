"""The folder that holds a plant's database, MLflow store and joints."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tqml.errors import UsageError


@dataclass(frozen=True, slots=True)
class Workspace:
    """Where things are kept. Nothing is created until something is written."""

    home: Path
    database_url: str
    tracking_uri: str

    @classmethod
    def at(cls, home: str | os.PathLike[str] | None = None) -> Self:
        """Return the workspace in ``home``, else in ``TQML_HOME``, else in ``./.tqml``."""
        path = Path(home or os.environ.get("TQML_HOME") or ".tqml").expanduser().resolve()
        if path.is_file():
            raise UsageError(f"the workspace must be a folder, but {path} is a file")
        return cls(
            home=path,
            database_url=os.environ.get("TQML_DATABASE_URL") or _sqlite_url(path / "tqml.db"),
            tracking_uri=os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_url(path / "mlflow.db"),
        )


def _sqlite_url(path: Path) -> str:
    return "sqlite:///" + path.as_posix().replace("%", "%25").replace("?", "%3F")


def file_key(name: str) -> str:
    """Return a file name for a joint's name, which is never used as a path itself.

    The hash keeps names apart that differ only in case or in the characters left out.
    """
    readable = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:40]
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
