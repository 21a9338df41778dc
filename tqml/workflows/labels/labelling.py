"""Label stored curves by the names that people know them under."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, partial

from tqml.errors import InputError, NotFoundError
from tqml.store.database import Store
from tqml.store.records import Query, Stored
from tqml.workflows.labels.review import spelling

_SHOWN = 5


@dataclass(slots=True)
class Labelled:
    labelled: int = 0
    unchanged: int = 0
    problems: list[str] = field(default_factory=list)


def find_curve(store: Store, name: str, joint: str | None, *, by_key: bool = False) -> Stored:
    """Return the one curve with this id or key. Ids repeat when a controller's counter restarts."""
    if by_key:
        if not (name.isascii() and name.isdigit() and len(name) < 20):
            raise InputError(f"a key is a whole number, not {name!r}")
        found = [row for row in [store.get(int(name))] if joint in (None, row.verdict.joint)]
    else:
        found = store.find(Query(joint=joint, id=name), limit=_SHOWN)
    if not found:
        of = f" of joint {joint!r}" if joint else ""
        raise NotFoundError(f"no stored curve{of} has the {'key' if by_key else 'id'} {name!r}")
    if len(found) > 1:
        each = "; ".join(
            f"key {row.key}, {row.verdict.joint}, {row.received_at:%Y-%m-%d %H:%M} UTC"
            for row in found
        )
        raise InputError(f"several curves have the id {name!r}; choose one with --key: {each}")
    return found[0]


def label_many(
    store: Store,
    labels: Iterable[tuple[str, str | None]],
    joint: str | None,
    who: str,
    *,
    by_key: bool = False,
) -> Labelled:
    """Give each named curve its label. One that cannot be found does not stop the others."""
    done, spelt = Labelled(), cache(partial(spelling, store))
    for name, label in labels:
        if label is None:
            continue
        try:
            row = find_curve(store, name, joint, by_key=by_key)
            if row.label == (label := spelt(row.verdict.joint, label)):
                done.unchanged += 1
            else:
                store.label(row.key, label, who)
                done.labelled += 1
        except (InputError, NotFoundError) as error:
            done.problems.append(str(error))
    return done
