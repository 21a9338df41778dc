"""The models' part of renaming a joint, or of merging it into another."""

from tqml.curve import check_name
from tqml.errors import RefusedError
from tqml.registry import champions, upkeep, versions
from tqml.registry.client import is_empty
from tqml.store.database import Store
from tqml.store.tables import states
from tqml.workflows.models.repair import find_lost, forget_training
from tqml.workflows.training.jobs import latest_job
from tqml.workspace import Workspace


def rename_models(workspace: Workspace, store: Store, old: str, new: str) -> list[str]:
    """Move a joint's models, drift watch and last training to ``new``; return notes for the user.

    If ``new`` has models they stay as they are, and the champion of ``old`` is retired.
    """
    check_name(old, "joint")
    check_name(new, "the new name")
    if old == new:
        return []
    for joint in (old, new):
        if (job := latest_job(store, joint)) and job.status == "running":
            raise RefusedError(f"joint {joint!r} is being retrained; wait until that has ended")
    for joint, lost in find_lost(workspace).items():
        if joint in (old, new):
            versions.register_kept(workspace, lost)
    notes, is_moved = [], True
    if not is_empty(workspace):
        champion = champions.find_champions(workspace).get(old)
        is_moved = upkeep.rename(workspace, old, new)
        if not is_moved:
            upkeep.retire(workspace, old)
        if champion and is_moved:
            notes.append(f"Version {champion.version} now judges {new}.")
        elif champion:
            notes.append(
                f"{new} keeps its own models. Those of {old} stay in MLflow and judge nothing. "
                f"Retrain {new} to learn from the curves of both."
            )
    forget_training(store, old)
    for kind in ("drift", "training"):
        state = store.state(f"{kind}/{old}")
        if state and is_moved:
            store.set_state(f"{kind}/{new}", _renamed(state, new))
        with store.write() as connection:
            connection.execute(states.delete().where(states.c.name == f"{kind}/{old}"))
    return notes


def _renamed(value: object, new: str) -> object:
    if isinstance(value, dict):
        return {key: new if key == "joint" else _renamed(v, new) for key, v in value.items()}
    return [_renamed(item, new) for item in value] if isinstance(value, list) else value
