"""Give a joint another name, or merge it into another joint."""

from dataclasses import dataclass

from tqml.curve import check_name
from tqml.errors import NotFoundError, RefusedError, UsageError
from tqml.progress import Progress, silent
from tqml.store.database import Store
from tqml.store.joints import joint_names, rename_files
from tqml.store.records import Query
from tqml.store.renaming import rename_rows
from tqml.workflows.models.renaming import rename_models
from tqml.workflows.verdicts.judges import Judges


@dataclass(frozen=True, slots=True, kw_only=True)
class Renamed:
    """Of the ``curves`` moved, ``duplicates`` were stored under both names and are now one."""

    joint: str
    curves: int
    duplicates: int
    notes: list[str]


def rename_joint(
    store: Store,
    judges: Judges,
    old: str,
    new: str,
    who: str,
    *,
    merge: bool = False,
    progress: Progress = silent,
) -> Renamed:
    """Move curves, labels, actions, files, models and events. After a failure, merge the rest.

    A merge cannot be undone, so it must be asked for. Verdicts stay as they were given.
    """
    check_name(old, "joint")
    check_name(new, "the new name")
    check_name(who, "the name of who renames")
    if old == new:
        raise UsageError(f"the joint is named {new!r} already")
    judges.refresh()
    if not _exists(store, judges, old):
        raise NotFoundError(f"no joint is named {old!r}")
    if (is_merge := _exists(store, judges, new)) and not merge:
        raise RefusedError(f"a joint {new!r} exists; ask for a merge, which cannot be undone")
    notes = rename_models(judges.workspace, store, old, new)
    for part, path in rename_files(judges.workspace, old, new).items():
        notes.append(f"{new} keeps its own {part}. That of {old} is now in {path}.")
    curves, duplicates = rename_rows(store, old, new, progress)
    judges.refresh()
    store.add_event("rename", {"from": old, "merged": is_merge}, joint=new, who=who)
    if curves and is_merge:
        notes.append(f"Judge {new} again to hold the moved curves against its model and limits.")
    notes.append(f"Curves that still arrive as {old} start a new joint; correct their sender.")
    return Renamed(joint=new, curves=curves, duplicates=duplicates, notes=notes)


def _exists(store: Store, judges: Judges, joint: str) -> bool:
    return bool(
        store.find(Query(joint=joint), limit=1)
        or joint in joint_names(judges.workspace)
        or judges.get(joint).model
    )
