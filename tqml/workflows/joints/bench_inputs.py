"""What a test-bench calculation takes from a joint's specification."""

from tqml.errors import InputError, UsageError
from tqml.mechanics.parts import Parts, resolve
from tqml.specification import Specification
from tqml.store.joints import known_joint
from tqml.workspace import Workspace


def parts_of(
    workspace: Workspace,
    joint: str | None,
    thread: str | None = None,
    bearing_diameter_mm: float | None = None,
    hole_mm: float | None = None,
) -> Parts:
    """Return the joint's parts, with what is given here in place of what it states."""
    spec = known_joint(workspace, joint).spec if joint else None
    stated = spec.to_dict() if spec else {}
    for table, key, value in (
        ("screw", "thread", thread),
        ("screw", "bearing_diameter_mm", bearing_diameter_mm),
        ("clamped", "hole_mm", hole_mm),
    ):
        if value is not None:
            stated.setdefault(table, {})[key] = value
    try:
        return resolve(Specification.from_dict(stated))
    except InputError as error:
        raise UsageError(error.cause) from None
