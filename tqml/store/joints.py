"""Joints' specifications, calibrations and choices about kinds, as files in the workspace.

Each has a file of its own, so that setting one cannot undo the other.
"""

import json
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from tqml.curve import check_name
from tqml.errors import InputError, NotFoundError, UnavailableError
from tqml.files import replace_file
from tqml.joint import Calibration, Joint
from tqml.workspace import Workspace, file_key

if TYPE_CHECKING:
    from tqml.specification import Specification

_FORMAT = 1
_Part = TypeVar("_Part")


def load_joint(workspace: Workspace, name: str) -> Joint:
    """Return the joint, which is bare if nothing is stored under that name."""
    spec = _read(_path(workspace, name, "specification"), "toml", _parse)
    path = _path(workspace, name, "calibration")
    return Joint(name, spec, _read(path, "calibration", Calibration.from_dict))


def known_joint(workspace: Workspace, name: str) -> Joint:
    """Return the joint, which must be specified or calibrated."""
    joint = load_joint(workspace, name)
    if joint.spec is None and joint.calibration is None:
        raise NotFoundError(
            f"no joint {name!r} is specified or calibrated; `tqml joint list` shows those that "
            "are, and `tqml models list` those that are trained"
        )
    return joint


def joint_names(workspace: Workspace) -> list[str]:
    """Return the joints that have a specification or a calibration."""
    names = set()
    for path in (workspace.home / "joints").glob("*.json"):
        with suppress(InputError):  # loading that joint tells what is wrong with it
            if not path.name.endswith(".kinds.json"):
                names.add(_read(path, "joint", str))
    return sorted(filter(None, names))


def specification_text(workspace: Workspace, name: str) -> str | None:
    """Return the specification as it was written, comments and all."""
    return _read(_path(workspace, name, "specification"), "toml", str)


def save_specification(workspace: Workspace, name: str, toml: str) -> None:
    _write(workspace, name, "specification", {"toml": toml})


def save_calibration(workspace: Workspace, name: str, calibration: Calibration) -> None:
    _write(workspace, name, "calibration", {"calibration": calibration.to_dict()})


def load_kind_choices(
    workspace: Workspace, name: str, build: Callable[[dict[str, Any]], _Part]
) -> list[_Part]:
    """Return what users decided about the joint's kinds of curve, oldest first."""
    path = _path(workspace, name, "kinds")
    return _read(path, "choices", lambda choices: [build(choice) for choice in choices]) or []


def save_kind_choices(workspace: Workspace, name: str, choices: list[dict[str, Any]]) -> None:
    _write(workspace, name, "kinds", {"choices": choices})


def remove_part(workspace: Workspace, name: str, part: str) -> None:
    """Remove the joint's ``specification``, ``calibration`` or ``kinds``."""
    try:
        _path(workspace, name, part).unlink()
    except FileNotFoundError:
        raise NotFoundError(f"the joint {name!r} has no {part}") from None


def rename_files(workspace: Workspace, old: str, new: str) -> dict[str, Path]:
    """Give a joint's files to another. Return those set aside, because that one has its own."""
    set_aside = {}
    if choices := load_kind_choices(workspace, old, dict):
        # A later choice wins, so the other joint's own stay in force.
        save_kind_choices(workspace, new, choices + load_kind_choices(workspace, new, dict))
        remove_part(workspace, old, "kinds")
    for part, key in (("specification", "toml"), ("calibration", "calibration")):
        path = _path(workspace, old, part)
        try:
            if path.exists() and _path(workspace, new, part).exists():
                aside = path.parent / "merged" / f"{uuid.uuid4().hex[:8]}-{path.name}"
                aside.parent.mkdir(exist_ok=True)
                set_aside[part] = path.replace(aside).relative_to(workspace.home)
            elif (content := _read(path, key, lambda content: content)) is not None:
                _write(workspace, new, part, {key: content})
                path.unlink()
        except OSError as error:
            raise UnavailableError(f"cannot move {path}: {error.strerror}") from None
    return set_aside


def _parse(toml: str) -> "Specification":
    from tqml.specification import Specification  # a bare joint spares loading pydantic

    return Specification.from_toml(toml)


def _path(workspace: Workspace, name: str, part: str) -> Path:
    check_name(name, "the joint's name")
    return workspace.home / "joints" / f"{file_key(name)}.{part}.json"


def _read(path: Path, key: str, build: Callable[[Any], _Part]) -> _Part | None:
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UnavailableError(f"cannot read {path}: {error.strerror}") from None
    try:
        stored = json.loads(content)
        if stored["format"] <= _FORMAT:
            return build(stored[key])
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"damaged ({error}); restore it, or set or calibrate the joint again"
        raise InputError(cause, str(path)) from None
    raise InputError(f"written by a newer tqml (format {stored['format']}); upgrade", str(path))


def _write(workspace: Workspace, name: str, part: str, content: dict[str, Any]) -> None:
    """Replace the file in one step: a running service reads the old or the new, never half."""
    path = _path(workspace, name, part)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"format": _FORMAT, "joint": name} | content, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        replace_file(draft, path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise UnavailableError(f"cannot write {path}: {error.strerror}") from None
