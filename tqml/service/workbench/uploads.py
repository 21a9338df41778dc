"""Files that an engineer uploads, judged and stored like curves from the line."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated

from fastapi import APIRouter, Query, UploadFile

from tqml.curve import Curve, check_name
from tqml.errors import InputError
from tqml.readers import NoCurveError, Note, Notify, ReadOptions, parse_bytes
from tqml.service.dependencies import Service, TheService
from tqml.tags import parse_tag

api = APIRouter(tags=["Send curves"])

MAX_MESSAGES = 100
_GROUP_CURVES = 64


@dataclass
class Reading:
    """`problems` names the first 100 of the `unusable` inputs; `warnings` what was assumed."""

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


@dataclass
class Upload(Reading):
    """How the curves were judged, how many each joint got, and how many were `already_stored`."""

    ok: int = 0
    suspect: int = 0
    nok: int = 0
    already_stored: int = 0
    joints: dict[str, int] = field(default_factory=dict)


Columns = Annotated[tuple[str, ...], Query(description="As in `torque=M1`.")]
Units = Annotated[tuple[str, ...], Query(description="As in `torque=Ncm`.")]


@api.post("/uploads")
def upload_files(
    service: TheService,
    files: list[UploadFile],
    joint: str | None = None,
    column: Columns = (),
    unit: Units = (),
    tag: Annotated[tuple[str, ...], Query(description="KEY:VALUE, added to each curve.")] = (),
) -> Upload:
    """Judge and store the curves in files or archives. One that is unusable stops no other."""
    if joint is not None:
        check_name(joint, "joint")
    upload = Upload()
    options = replace(read_options(service, column, unit), joint=joint)
    options = replace(options, tags=dict(map(parse_tag, tag)))
    curves = _storable(read_files(files, options, upload.note), upload)
    while group := list(itertools.islice(curves, _GROUP_CURVES)):
        for curve, result in zip(group, service.ingest.accept_all(group), strict=True):
            if isinstance(result, Exception):
                upload.refuse(f"{curve.source}: {getattr(result, 'cause', result)}")
                continue
            outcome, name = result.verdict.verdict, result.verdict.joint
            setattr(upload, outcome, getattr(upload, outcome) + 1)
            upload.joints[name] = upload.joints.get(name, 0) + 1
            upload.already_stored += not result.is_new
    return upload


def read_options(service: Service, columns: Columns, units: Units) -> ReadOptions:
    return replace(service.reading, columns=_by_role(columns), units=_by_role(units))


def read_files(
    files: list[UploadFile], options: ReadOptions, notify: Notify
) -> Iterator[Curve | InputError]:
    for file in files:
        yield from parse_bytes(file.file.read(), file.filename or "", options, notify)


def _by_role(pairs: tuple[str, ...]) -> dict[str, str]:
    return {role: value for role, _, value in (pair.partition("=") for pair in pairs)}


def _storable(read: Iterator[Curve | InputError], upload: Upload) -> Iterator[Curve | NoCurveError]:
    for found in read:
        if isinstance(found, Curve | NoCurveError):
            yield found
        else:
            upload.refuse(str(found))
