"""One ``[[controllers]]`` table of the service's configuration."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

ByteOrder = Literal["auto", "big", "little"]
_Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")]


class ControllerSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: _Name  # starts each curve's id, and keys what is remembered between starts
    host: str
    port: int = Field(default=4545, ge=1, le=65535)
    joint: _Name | None = None  # for every program that `joints` does not list
    joints: dict[int, _Name] = {}  # by program number
    byte_order: ByteOrder = "auto"
    fetch_missed: int = Field(default=100, ge=0, le=1000)  # results asked for after a lost link
    pair_wait_s: float = Field(default=10.0, gt=0, le=600)  # for the rest of a tightening
    keep_alive_s: float = Field(default=7.0, gt=0, lt=15)  # controllers hang up after 15
    timeout_s: float = Field(default=10.0, gt=0, le=600)  # for an answer
    raw_log: Path | None = None

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if host.count(":") == 1 or not re.fullmatch(r"[\w.:%-]{1,253}", host):
            raise ValueError("must be a name or an address alone; the port has its own setting")
        return host

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
