"""What to do when MLflow has lost models: put them back, or do without."""

from contextlib import closing

from tqml.curve import check_name
from tqml.errors import ModelError, NotFoundError
from tqml.registry import champions, upkeep, versions
from tqml.registry.champions import Address
from tqml.registry.client import is_empty
from tqml.store.database import Store
from tqml.store.states import swap_state
from tqml.workflows.verdicts.judges import TRAINED_STATE
from tqml.workspace import Workspace


def repair(workspace: Workspace) -> list[str]:
    """Register the kept copies of lost champions, and mend old models. Return what was done."""
    done, failed = [], []
    for lost in find_lost(workspace).values():
        try:
            address = versions.register_kept(workspace, lost)
            done.append(f"Version {address.version} is the champion of {lost.joint} again.")
        except ModelError as error:
            failed.append(str(error))
    if count := upkeep.add_wheels(workspace):
        done.append(f"Versions that now carry tqml, and no longer ask an index for it: {count:,}.")
    if failed:
        raise ModelError(" ".join([*done, "Not repaired:", "; ".join(failed)]))
    return done


def find_lost(workspace: Workspace) -> dict[str, Address]:
    """Return the kept champions that MLflow does not know, be its whole file gone."""
    found = {} if is_empty(workspace) else champions.find_champions(workspace)
    return champions.find_lost(workspace, found)


def retire(workspace: Workspace, joint: str, *, who: str) -> None:
    """Let the general model judge a trained joint, on purpose and on record."""
    check_name(joint, "joint")
    check_name(who, "the name of who retires the model")
    found = {} if is_empty(workspace) else champions.find_champions(workspace)
    champion = found.get(joint) or champions.kept(workspace, joint)
    with closing(Store(workspace)) as store:
        if joint not in (store.state(TRAINED_STATE) or {}) and champion is None:
            raise NotFoundError(f"joint {joint!r} has no champion")
        upkeep.retire(workspace, joint)
        forget_training(store, joint)
        details = {"version": "general", "former_version": champion and champion.version}
        store.add_event("retirement", details, joint=joint, who=who)


def forget_training(store: Store, joint: str) -> None:
    while joint in ((before := store.state(TRAINED_STATE)) or {}):
        rest = {name: run for name, run in before.items() if name != joint}
        swap_state(store, TRAINED_STATE, before, rest)
