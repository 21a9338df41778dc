"""Judge stored curves with the model and specification that their joints have now."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from tqml.curve import check_name
from tqml.errors import InputError, RefusedError, UnavailableError
from tqml.progress import Progress, silent
from tqml.store.database import Store
from tqml.store.history import replace_verdicts
from tqml.store.records import Query
from tqml.verdict import Verdict
from tqml.workflows.verdicts.judges import TRAINED_STATE, Judge, Judges

_CURVES = 50  # in one transaction
_PROBLEMS_SHOWN = 20


@dataclass(slots=True, kw_only=True)
class JudgedAgain:
    """``changes`` counts outcomes that changed, as in ``{"ok to nok": 3}``.

    Curves that ``failed`` keep their verdict. If more wait, go on ``after`` that key.
    """

    judged: int = 0
    changes: dict[str, int] = field(default_factory=dict)
    failed: int = 0
    problems: list[str] = field(default_factory=list)
    after: int | None = None


def judge_again(
    store: Store,
    judges: Judges,
    query: Query,
    who: str,
    *,
    limit: int | None = None,
    progress: Progress = silent,
) -> JudgedAgain:
    """Make the new verdicts count, oldest curve first. The earlier ones stay on record."""
    check_name(who, "the name of who judges")
    judges.refresh()
    judges.check_against(store)

    @cache
    def judge_of(joint: str) -> Judge:
        judge = judges.get(joint)
        # The line makes do with a fallback; here it would overwrite better verdicts.
        for subject in ("mlflow", f"model {joint}", f"joint {joint}"):
            if problem := judges.problems.get(subject):
                raise UnavailableError(f"{joint!r} is not judged again while: {problem}")
        if judge.model is None and joint in (store.state(TRAINED_STATE) or ()):
            raise RefusedError(f"the model of {joint!r} is missing; restore, train or retire it")
        return judge

    done, changes, packed = JudgedAgain(), Counter[str](), store.stream_packed(query)
    chosen, last_key = islice(packed, limit), None
    while some := list(islice(chosen, _CURVES)):
        verdicts: list[tuple[int, Verdict]] = []
        for row in some:
            try:
                key, curve, before, _ = row.unpack()
                verdicts.append((key, now := judge_of(before.joint)(curve)))
            except InputError as error:
                done.failed += 1
                done.problems = list(dict.fromkeys([*done.problems, str(error)]))[:_PROBLEMS_SHOWN]
                continue
            if now.verdict != before.verdict:
                changes[f"{before.verdict} to {now.verdict}"] += 1
        replace_verdicts(store, verdicts, who)
        done.judged, last_key = done.judged + len(verdicts), some[-1].key
        progress("Judging again", done.judged, None)
    done.changes = dict(changes.most_common())
    done.after = last_key if next(packed, None) else None
    return done
