"""Files that an engineer uploads, judged and stored like curves from the line."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import APIRouter, Query, UploadFile

from tqml.curve import Curve, check_name
from tqml.errors import InputError
from tqml.readers import Note, ReadOptions, parse_bytes
from tqml.service.dependencies import TheService

api = APIRouter(tags=["Send curves"])

MAX_MESSAGES = 100
_GROUP_CURVES = 64


@dataclass
class Upload:
    """How the curves were judged, and how many of them were `already_stored`.

    `problems` names the first 100 of the `unusable` inputs; `warnings` what had to be assumed.
    """

    ok: int = 0
    suspect: int = 0
    nok: int = 0
    already_stored: int = 0
    unusable: int = 0
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse(self, problem: str) -> None:
        self.unusable += 1
        if len(self.problems) < MAX_MESSAGES:
            self.problems.append(problem)

    def note(self, note: Note) -> None:
        if note.warning and len(self.warnings) < MAX_MESSAGES:
            self.warnings.append(str(note))


@api.post("/uploads")
def upload_files(
    service: TheService,
    files: list[UploadFile],
    joint: str | None = None,
    column: Annotated[tuple[str, ...], Query(description="As in `torque=M1`.")] = (),
    unit: Annotated[tuple[str, ...], Query(description="As in `torque=Ncm`.")] = (),
) -> Upload:
    """Judge and store the curves in files or archives. One that is unusable stops no other."""
    if joint is not None:
        check_name(joint, "joint")
    upload = Upload()
    options = ReadOptions(joint=joint, columns=_by_role(column), units=_by_role(unit))
    curves = _readable(files, options, upload)
    while group := list(itertools.islice(curves, _GROUP_CURVES)):
        for curve, result in zip(group, service.ingest.accept_all(group), strict=True):
            if isinstance(result, Exception):
                upload.refuse(f"{curve.source}: {getattr(result, 'cause', result)}")
                continue
            outcome = result.verdict.verdict
            setattr(upload, outcome, getattr(upload, outcome) + 1)
            upload.already_stored += not result.is_new
    return upload


def _by_role(pairs: tuple[str, ...]) -> dict[str, str]:
    return {role: value for role, _, value in (pair.partition("=") for pair in pairs)}


def _readable(files: list[UploadFile], options: ReadOptions, upload: Upload) -> Iterator[Curve]:
    for file in files:
        for found in parse_bytes(file.file.read(), file.filename or "", options, upload.note):
            if isinstance(found, InputError):
                upload.refuse(str(found))
            else:
                yield found
