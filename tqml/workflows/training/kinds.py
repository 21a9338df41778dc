"""The kinds of curve as users see them, and their choices about them."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import orjson

from tqml.curve import check_name
from tqml.errors import NotFoundError, UnavailableError, UsageError
from tqml.learning.baseline.kinds import Action, Choice, Kind
from tqml.registry import versions
from tqml.reports.kinds import KindSummary as KindSummary
from tqml.reports.page import kinds_picture
from tqml.store.joints import load_kind_choices, save_kind_choices
from tqml.verdict import GOOD_LABEL
from tqml.workspace import Workspace, file_key

RECORD_FILE, PICTURE_FILE = "kinds.json", "kinds.svg"
PICTURES = "kinds"  # a folder of the workspace
Wish = tuple[Action | None, str | None]  # what to do with a kind, and its name
_choosing = threading.Lock()


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainingRecord:
    """What a training found. The model flags ``flagged_share`` of the curves that it was given."""

    kinds: list[KindSummary]
    notes: list[str]
    flagged_share: float | None


def training_record(workspace: Workspace, joint: str, version: str) -> TrainingRecord | None:
    """Return what was stored with a version. Those of release 0.1.0 have nothing."""
    versions.find_version(workspace, joint, version)
    try:
        data = orjson.loads(versions.read_artifact(workspace, joint, version, RECORD_FILE))
    except NotFoundError:
        return None
    return TrainingRecord(**data | {"kinds": [KindSummary.from_dict(k) for k in data["kinds"]]})


def load_choices(workspace: Workspace, joint: str) -> list[Choice]:
    return load_kind_choices(workspace, joint, Choice.from_dict)


def add_choices(workspace: Workspace, joint: str, choices: Sequence[Choice]) -> None:
    with _choosing:
        every = [*load_choices(workspace, joint), *choices]
        save_kind_choices(workspace, joint, [choice.to_dict() for choice in every])


def forget_choices(workspace: Workspace, joint: str) -> int:
    """Let training decide about every kind again. Labels stay. Return how many choices went."""
    with _choosing:
        if count := len(load_choices(workspace, joint)):
            save_kind_choices(workspace, joint, [])
    return count


def decision(action: Action | None, name: str | None) -> tuple[Action, str | None]:
    """Settle a user's wish. A name alone makes the kind a class of bad curves, unless it is ok."""
    if action not in (None, "keep", "leave_out"):
        raise UsageError(f"a kind is kept with 'keep' or left out with 'leave_out', not {action!r}")
    if name is None:
        if action is None:
            raise UsageError("say whether to keep the kind or leave it out, or give it a name")
        return action, None
    check_name(name := name.strip(), "the kind's name")
    if name.casefold() != GOOD_LABEL:
        return action or "leave_out", name
    if action == "leave_out":
        raise UsageError(f"a kind named {GOOD_LABEL!r} is good, so it cannot be left out")
    return "keep", GOOD_LABEL


def checked(wishes: Mapping[int, Wish], kinds: int) -> dict[int, Wish]:
    """Return wishes by a kind's number as `decision` settles them, or refuse them all."""
    if unknown := [number for number in wishes if not 1 <= number <= kinds]:
        raise UsageError(f"there is no kind {unknown[0]}; these curves have {kinds}")
    return {number: decision(*wish) for number, wish in wishes.items()}


def choices_about(kinds: Sequence[Kind], wishes: Mapping[int, Wish]) -> list[Choice]:
    return [kinds[n - 1].choice(*wish) for n, wish in checked(wishes, len(kinds)).items()]


def save_picture(workspace: Workspace, joint: str, kinds: Sequence[KindSummary]) -> Path:
    """Draw kinds into the workspace, in place of the joint's last picture."""
    path = workspace.home / PICTURES / f"{file_key(joint)}.svg"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(kinds_picture(joint, kinds))
    except OSError as error:
        raise UnavailableError(f"cannot write {path}: {error.strerror}") from None
    return path


def class_of(kind: Kind) -> str | None:
    """Return the label that a kind gives its curves, if a user has made it a class of bad ones."""
    return None if kind.is_kept or kind.name == GOOD_LABEL else kind.name
