"""The way into MLflow: quiet, quick to give up, and with tqml's errors."""

import logging
import os
import sqlite3
import ssl
import tempfile
import threading
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from http.client import HTTPException
from pathlib import Path
from typing import Any

from tqml.errors import NotFoundError, TqmlError, UnavailableError
from tqml.registry import local
from tqml.workspace import Workspace, without_secrets

_PROBE_S = 3
# What the user has set stays. MLflow's own retries would wait minutes for a lost server.
_SETTINGS = {
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_UV_AUTO_DETECT": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_FILE = "tqml.file"
_store_files: set[str] = set()
_importing = threading.Lock()  # MLflow's import cycles break when two threads enter them


def is_server(workspace: Workspace) -> bool:
    return workspace.tracking_uri.startswith(("http://", "https://"))


def is_empty(workspace: Workspace) -> bool:
    """Tell whether the store is a file that does not exist yet, which reading must not create."""
    path = local.store_file(workspace)
    return path is not None and not path.exists()


def unavailable(workspace: Workspace, cause: object) -> UnavailableError:
    first_line = str(cause).strip().partition("\n")[0]
    return UnavailableError(
        without_secrets(f"MLflow at {workspace.tracking_uri} cannot be used: {first_line}")
    )


@contextmanager
def connect(workspace: Workspace) -> Iterator[Any]:
    """Yield an ``MlflowClient``; what it raises inside the block becomes an error of tqml's."""
    if is_server(workspace):
        _probe_server(workspace)
    elif workspace.tracking_uri.startswith(("postgresql", "mysql")):
        _probe_database(workspace)
    with _importing:
        for name, value in _SETTINGS.items():
            os.environ.setdefault(name, value)
        import mlflow.pyfunc
        from sqlalchemy.exc import SQLAlchemyError

        logging.getLogger("mlflow").setLevel(os.environ["MLFLOW_LOGGING_LEVEL"].upper())
    try:
        if (path := local.store_file(workspace)) and not path.exists():
            _create(path, local.artifact_root(workspace))
        if path:
            _notice_replacement(path)
        _follow_move(workspace)
        yield mlflow.MlflowClient(workspace.tracking_uri, workspace.tracking_uri)
    except TqmlError:
        raise
    except mlflow.MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            raise NotFoundError(error.message) from error
        raise unavailable(workspace, error.message) from error
    except (OSError, SQLAlchemyError, sqlite3.Error) as error:
        raise unavailable(workspace, error) from error


@contextmanager
def unless(error_code: str) -> Iterator[None]:
    """Let one kind of MLflow's errors pass."""
    from mlflow import MlflowException

    try:
        yield
    except MlflowException as error:
        if error.error_code != error_code:
            raise


def all_pages(search: Callable[..., Any], **conditions: str) -> Iterator[Any]:
    page = search(**conditions)
    yield from page
    while page.token:
        page = search(**conditions, page_token=page.token)
        yield from page


def _probe_server(workspace: Workspace) -> None:
    """Find a dead or hanging server in seconds, and before paying for MLflow's import."""
    address = without_secrets(workspace.tracking_uri).rstrip("/") + "/health"
    try:
        urllib.request.urlopen(address, timeout=_PROBE_S).close()
    except urllib.error.HTTPError as answer:  # alive; the client brings the credentials
        answer.close()
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        if not isinstance(cause, ssl.SSLError):  # the client has its own certificate settings
            raise unavailable(workspace, cause) from error


def _probe_database(workspace: Workspace) -> None:
    """Try once, where MLflow would go on trying for minutes; and follow a moved workspace."""
    import sqlalchemy as sa

    # A PostgreSQL that was set up without a locale would answer in bytes.
    os.environ.setdefault("PGCLIENTENCODING", "UTF8")
    try:
        engine = sa.create_engine(
            workspace.tracking_uri,
            poolclass=sa.NullPool,
            connect_args={"connect_timeout": _PROBE_S},
        )
        # A new database has no tables yet, and a user who may only read cannot mend.
        with engine.connect() as database, suppress(sa.exc.DBAPIError), database.begin():
            local.mend_addresses(
                workspace, lambda text, values: database.execute(sa.text(text), values)
            )
    except (sa.exc.SQLAlchemyError, ImportError, ValueError) as error:
        raise unavailable(workspace, error) from error


def _notice_replacement(path: Path) -> None:
    """MLflow keeps its connections open, and would go on using a deleted or replaced file."""
    import sqlalchemy as sa

    if not _store_files:
        sa.event.listen(sa.Pool, "checkout", _check_file)
    _store_files.add(str(path.resolve()))


def _check_file(connection: Any, record: Any, _: object) -> None:
    from sqlalchemy.exc import DisconnectionError

    if _FILE not in record.info:
        is_sqlite = isinstance(connection, sqlite3.Connection)
        name = connection.execute("PRAGMA database_list").fetchone()[2] if is_sqlite else ""
        record.info[_FILE] = (name, Path(name).stat().st_ino) if name in _store_files else None
    elif opened := record.info[_FILE]:
        with suppress(OSError):
            if Path(opened[0]).stat().st_ino != opened[1]:
                raise DisconnectionError  # the pool then opens the file anew


def _follow_move(workspace: Workspace) -> None:
    try:
        local.follow_move(workspace)
    except sqlite3.OperationalError as error:
        if "no such table" not in str(error):  # an empty file, which MLflow will fill
            raise


def _create(path: Path, artifacts: Path) -> None:
    """Build the store aside: MLflow's migrations survive neither a kill nor a second process."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".new-") as folder:
        draft = Path(folder) / path.name
        draft.write_bytes(_empty_store())
        with closing(sqlite3.connect(draft)) as database, database:
            default = (artifacts / "0").as_uri()
            database.execute("UPDATE experiments SET artifact_location = ?", (default,))
        with suppress(OSError):
            os.link(draft, path)  # unlike a rename, this never replaces another process's store
        if not path.exists():  # a file system without hard links
            draft.rename(path)


@cache
def _empty_store() -> bytes:
    """Run MLflow's migrations, which take a second, once for all workspaces of this process."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "mlflow.db")
        SqlAlchemyStore(f"sqlite:///{path.as_posix()}", scratch).engine.dispose()
        return path.read_bytes()
