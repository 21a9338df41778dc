"""What ``tqml serve`` reads from its configuration file."""

import re
import tomllib
from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tqml.connectors.folder import FolderSettings
from tqml.connectors.settings import PATH_KEYS as CONTROLLER_PATH_KEYS
from tqml.connectors.settings import ControllerSettings
from tqml.errors import UsageError
from tqml.readers.text import decode
from tqml.tags import check_joint_pattern
from tqml.workspace import Workspace

FILE_NAME = "tqml.toml"
_PATH_KEYS = ("tls_certificate", "tls_key", "path", *CONTROLLER_PATH_KEYS)
_BACKSLASHES = r"write a Windows path in single quotes, as 'D:\curves'"


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    # For loopback behind a proxy. Any other address needs tokens anyway.
    require_tokens: bool = False
    # Their X-Forwarded-For, -Host, -Prefix and -Proto are believed.
    trusted_proxies: list[IPv4Network | IPv6Network] = [ip_network("127.0.0.1"), ip_network("::1")]
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    # Unlabelled curves are deleted this long after their arrival. Unset, all are kept.
    retention_days: float | None = Field(default=None, gt=0, le=36_500)
    # A joint's first model is trained once this many curves that are not nok have come.
    train_after_curves: int | None = Field(default=None, ge=5, le=5000)
    webhook_url: str | None = Field(default=None, pattern="^https?://.")
    # Names the joint of a posted curve from its program and tags, as "{station}-{program}".
    joint_pattern: str | None = None
    folders: list[FolderSettings] = []
    controllers: list[ControllerSettings] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.joint_pattern is not None:
            check_joint_pattern(self.joint_pattern)
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate")
        for key in ("name", "address"):
            values = [getattr(controller, key) for controller in self.controllers]
            if len(set(values)) < len(values):
                raise ValueError(f"two controllers have the same {key}")
        return self


def load_settings(
    workspace: Workspace, file: Path | None = None, *, watch: Sequence[Path] = (), **flags: object
) -> Settings:
    """Read ``file``, else the workspace's own if there is one. Flags that are set override it."""
    path = file or workspace.home / FILE_NAME
    try:
        values = _read(path) if file or path.exists() else {}
        _anchor_paths(values, path.parent)
        settings = Settings.model_validate(
            values | {k: v for k, v in flags.items() if v is not None}
        )
    except ValidationError as error:
        faults = (
            f"{'.'.join(map(str, e['loc']))}: {e['msg']}".lstrip(": ") for e in error.errors()
        )
        raise UsageError(f"{path}: {'; '.join(faults)}") from None
    except (OSError, ValueError, UsageError) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', error)}") from None
    for folder in watch:
        if not folder.is_dir():
            raise UsageError(f"--watch {folder}: no such folder")
        settings.folders.append(FolderSettings(path=folder))
    for watched in settings.folders:  # files are moved out of a watched folder
        if workspace.home.is_relative_to(watched.path.resolve()):
            raise UsageError(f"the watched folder {watched.path} holds the workspace")
    return settings


def _read(path: Path) -> dict[str, Any]:
    text = decode(path.read_bytes(), "")  # PowerShell writes UTF-16, and Notepad may write ANSI
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = f"; {_BACKSLASHES}" if re.search(r'(?m)^[^#]*= *"[^"\n]*\\', text) else ""
        raise UsageError(f"{error}{hint}") from None


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """Count relative paths from the file's folder, wherever the service is started."""
    for key, value in table.items():
        if key in _PATH_KEYS and isinstance(value, str):
            if re.search(r"[\x00-\x1f]", value):  # "D:\temp" holds a tab
                raise UsageError(f"{key} is {value!r}; {_BACKSLASHES}")
            table[key] = folder.absolute() / Path(value).expanduser()
        elif isinstance(value, list):
            for item in value:
                if isinstance(item, dict):
                    _anchor_paths(item, folder)
