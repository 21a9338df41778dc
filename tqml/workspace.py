"""The folder that holds a plant's database, MLflow store and joints."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tqml.errors import UsageError

SERVICE_NOTE = "service.json"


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

    def stores_elsewhere(self) -> dict[str, str]:
        """Return the stores that are not in the folder, by their variable, without passwords."""
        places = {
            "TQML_DATABASE_URL": (self.database_url, "tqml.db"),
            "MLFLOW_TRACKING_URI": (self.tracking_uri, "mlflow.db"),
        }
        return {
            variable: without_secrets(url).partition("?")[0]
            for variable, (url, file) in places.items()
            if url != _sqlite_url(self.home / file)
        }

    def note_service(self) -> None:
        """Note where the service keeps its data, so that a backup cannot look elsewhere."""
        with suppress(OSError):  # a read-only workspace must not stop the line
            if (stores := self.stores_elsewhere()) != self.service_stores():
                self.home.mkdir(parents=True, exist_ok=True)
                (self.home / SERVICE_NOTE).write_text(json.dumps(stores), encoding="utf-8")

    def service_stores(self) -> dict[str, str]:
        """Return `stores_elsewhere` as the service last noted it."""
        try:
            return dict(json.loads((self.home / SERVICE_NOTE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}


def without_secrets(text: str) -> str:
    return re.sub(r"://(?!/)\S*@", "://", text)


def _sqlite_url(path: Path) -> str:
    return "sqlite:///" + path.as_posix().replace("%", "%25").replace("?", "%3F")


def file_key(name: str) -> str:
    """Return a file name for a joint's name, which is never used as a path itself.

    The hash keeps names apart that differ only in case or in the characters left out.
    """
    readable = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:40]
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
