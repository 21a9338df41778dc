"""One ``[[controllers]]`` table of the service's configuration."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from tqml.errors import UsageError
from tqml.tags import check_joint_pattern, check_tags

ByteOrder = Literal["auto", "big", "little"]
_Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")]
_OPEN_PROTOCOL_KEYS = ("host", "port", "byte_order", "raw_log")
_CERTIFICATE_KEYS = ("certificate", "private_key", "server_certificate")
_OPC_UA_KEYS = ("user", "password", "password_file", *_CERTIFICATE_KEYS)
PATH_KEYS = ("raw_log", "password_file", *_CERTIFICATE_KEYS)
OPC_UA_PORT = 4840


class ControllerSettings(BaseModel):
    """``host`` chooses Open Protocol, and ``url`` OPC UA."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: _Name  # starts each curve's id, and keys what is remembered between starts
    joint: _Name | None = None  # for every program that `joints` does not list
    joints: dict[int | str, _Name] = {}  # by a program's number, id or name
    joint_pattern: _Name | None = None  # for every program that those two leave
    tags: dict[str, str | int] = {}
    fetch_missed: int = Field(default=100, ge=0, le=1000)  # results asked for after a lost link
    pair_wait_s: float = Field(default=10.0, gt=0, le=600)  # for the rest of a tightening
    keep_alive_s: float = Field(default=7.0, gt=0, lt=15)  # controllers hang up after 15
    timeout_s: float = Field(default=10.0, gt=0, le=600)  # for an answer

    host: str = ""
    port: int = Field(default=4545, ge=1, le=65535)
    byte_order: ByteOrder = "auto"
    raw_log: Path | None = None

    url: str | None = None
    user: _Name | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    certificate: Path | None = None
    private_key: Path | None = None
    server_certificate: Path | None = None

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if host.startswith("opc.tcp:"):
            raise ValueError("an OPC UA address goes in url, not in host")
        if host.count(":") == 1 or not re.fullmatch(r"[\w.:%-]{1,253}", host):
            raise ValueError("must be a name or an address alone; the port has its own setting")
        return host

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc:  # the address is shown on pages and in the log
            raise ValueError("must hold no log-in; user and password have their own settings")
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0 or " " in url:
            raise ValueError(f"must look like opc.tcp://192.0.2.10:{OPC_UA_PORT}")
        port = "" if parts.port else f":{OPC_UA_PORT}"
        return parts._replace(netloc=parts.netloc.rstrip(":") + port).geturl()

    @field_validator("joints")
    @classmethod
    def _read_numbers(cls, joints: dict[int | str, str]) -> dict[int | str, str]:
        return {program_key(key): joint for key, joint in joints.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set
        if not (self.host or self.url):
            raise ValueError("needs host for Open Protocol, or url for OPC UA")
        if foreign := [
            k for k in (_OPEN_PROTOCOL_KEYS if self.url else _OPC_UA_KEYS) if k in given
        ]:
            own = "url (OPC UA)" if self.url else "host (Open Protocol)"
            raise ValueError(f"{foreign[0]} does not go with {own}")
        if 0 < len(given.intersection(_CERTIFICATE_KEYS)) < len(_CERTIFICATE_KEYS):
            raise ValueError(
                "certificate, private_key and server_certificate go together;"
                " `tqml controller certificates` provides all three"
            )
        if len(given & {"password", "password_file"}) != (self.user is not None):
            raise ValueError("user goes with either password or password_file")
        try:
            check_tags(self.tags)
            if self.joint_pattern:
                check_joint_pattern(self.joint_pattern)
        except UsageError as error:
            raise ValueError(str(error)) from None
        return self

    @property
    def address(self) -> str:
        if self.url:
            return self.url
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def program_key(program: int | str) -> int | str:
    """Return a program as ``joints`` lists it. TOML's keys are text, also those like 007."""
    return int(program) if re.fullmatch(r"\s*[-+]?[0-9]{1,18}\s*", str(program)) else program
