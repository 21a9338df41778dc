"""Change a joint's specification, as a whole or key by key."""

from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from tqml.errors import InputError
from tqml.mechanics.parts import resolve
from tqml.store.database import Store
from tqml.store.joints import load_joint, save_specification, specification_text
from tqml.workflows.joints.specify import parse_specification, unmeetable_limits
from tqml.workspace import Workspace

_SOURCE = "the specification"
_INLINE_DEPTH = 1  # a limit is written `name = {min = 1}`, within the table [limits]


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """A joint's specification as it was written and as data, and what tqml `assumes` beside it."""

    joint: str
    toml: str = ""
    specification: dict[str, Any] = field(default_factory=dict)
    calibration_runs: int = 0
    assumes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_setup(workspace: Workspace, name: str) -> Setup:
    """Return what is stated about a joint. A damaged file is only a warning: it can be replaced."""
    try:
        joint = load_joint(workspace, name)
        parts = resolve(joint.spec) if joint.spec else None
    except InputError as error:
        return Setup(joint=name, warnings=[str(error)])
    return Setup(
        joint=name,
        toml=specification_text(workspace, name) or "",
        specification=joint.spec.to_dict() if joint.spec else {},
        calibration_runs=joint.calibration.runs if joint.calibration else 0,
        assumes=parts.assumptions if parts and parts.fastener else [],
        warnings=[
            f"Every curve will break the limit on {limit}, because that cannot be estimated yet. "
            "Specify the screw and the stiffness, or calibrate the joint."
            for limit in unmeetable_limits(joint)
        ],
    )


def replace_specification(
    workspace: Workspace, store: Store, name: str, toml: str, who: str
) -> Setup:
    """Check and save a specification, and record who did."""
    text, _ = parse_specification(toml.encode(errors="replace"), _SOURCE)
    save_specification(workspace, name, text)
    store.add_event("specification", {"toml": text}, joint=name, who=who)
    return read_setup(workspace, name)


def change_specification(
    workspace: Workspace, store: Store, name: str, changes: Mapping[str, Any], who: str
) -> Setup:
    """Set the keys given, and remove those that are ``None``. Other keys and comments stay."""
    try:
        document = tomlkit.parse(specification_text(workspace, name) or "")
        _merge(document, changes, depth=0)
        text = tomlkit.dumps(document)
    except TOMLKitError as error:
        raise InputError(f"cannot be changed key by key: {error}", _SOURCE) from None
    return replace_specification(workspace, store, name, text, who)


def _merge(table: MutableMapping[str, Any], changes: Mapping[str, Any], depth: int) -> None:
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(table.get(key), MutableMapping):
            _merge(table[key], value, depth + 1)
            value = table[key] or None
        elif isinstance(value, Mapping):
            inner = tomlkit.table() if depth < _INLINE_DEPTH else tomlkit.inline_table()
            _merge(inner, value, depth + 1)
            value = inner or None
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = value
