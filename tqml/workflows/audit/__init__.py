"""Judge any number of curves, and write the tables and the report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import orjson

import tqml
from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.errors import InputError, UnavailableError, UsageError
from tqml.joint import ESTIMATES
from tqml.progress import Progress, silent
from tqml.readers import Note, ReadOptions, close_streams
from tqml.readers.options import NO_OPTIONS, Notify, unheard
from tqml.reports.gallery import Gallery
from tqml.reports.kinds import LearnedJoint
from tqml.reports.page import Basis, write_page
from tqml.reports.rows import Rows, estimate_columns, in_batches
from tqml.reports.summary import Summary, Tally
from tqml.reports.tables import write_rejected, write_verdicts
from tqml.store.records import Query
from tqml.workflows.audit.chunks import plan_files, plan_store
from tqml.workflows.audit.dispatch import Dispatcher
from tqml.workflows.audit.judges import AuditJudges, warm_up
from tqml.workflows.audit.ledger import Ledger, open_ledger
from tqml.workflows.audit.work import MAX_NOTES, work
from tqml.workflows.pools import open_pool
from tqml.workspace import Workspace

if TYPE_CHECKING:
    from tqml.workflows.audit.people import People

OUTPUTS = ("verdicts.csv", "verdicts.parquet", "rejected.csv", "report.html")
_BATCH_ROWS = 4096
_REJECTED_SHOWN = 20
_MOST_TAG_COLUMNS = 100


def audit(
    workspace: Workspace,
    source: Sequence[Path] | Query,
    out: Path,
    *,
    options: ReadOptions = NO_OPTIONS,
    versions: Mapping[str | None, str] | None = None,
    learn: bool = False,
    false_alarm_rate: float = 0.01,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    notify: Notify = unheard,
) -> Summary:
    """Judge files or stored curves into the folder ``out``, going on where a former call ended.

    ``versions`` names a model version or ``"general"`` by joint, under ``None`` for every other
    joint; the default is the champion. With ``learn``, each joint is learned from the source
    itself, for ``false_alarm_rate``. The output does not depend on the workers.
    """
    if out.exists() and not out.is_dir():
        raise UsageError(f"--out names a folder, but {out} is a file")
    judges = AuditJudges(workspace, versions or {})
    if options.joint and not learn:
        judge = judges.get(options.joint)
        if not (versions or judge.model or judge.joint.spec or judge.joint.calibration):
            notify(Note("", f"joint {options.joint!r} is not trained, so the general model judges"))
    if not isinstance(source, Query) and not any(map(os.path.lexists, source)):
        # A slip of the finger must not put an empty audit in place of the one before.
        raise InputError("no such file or folder", ", ".join(map(str, source[:3])))
    salt = repr((tqml.__version__, workspace, options, learn))
    with ExitStack() as stack:
        pool = stack.enter_context(closing(open_pool(work, workers, scheduler)))
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UnavailableError(f"cannot make the folder {out}: {error.strerror}") from None
        ledger = stack.enter_context(open_ledger(out))
        stack.callback(close_streams)
        plan = stack.enter_context(
            plan_store(workspace, source, salt)
            if isinstance(source, Query)
            else plan_files(source, [out / name for name in OUTPUTS], salt, progress, notify)
        )
        if not pool.remote:
            warm_up()
        learned = None
        if learn:
            from tqml.workflows.audit.learning import learn_joints  # it takes a while to load

            lessons = learn_joints(
                plan, options, false_alarm_rate, out, workers, scheduler, progress
            )
            judges.learned = {joint: lesson.judge for joint, lesson in lessons.items()}
            learned = {joint: lesson.learned for joint, lesson in lessons.items()}
        if recalled := Dispatcher(pool, ledger, judges, progress, notify).run(plan, options):
            notify(Note("", f"resumed an interrupted audit: {recalled:,} curves were done"))
        versions_used = [] if learn else judges.versions()
        basis = Basis(plan.source, options, versions_used, false_alarm_rate if learn else None, [])
        people = None
        if isinstance(source, Query):
            from tqml.store.database import Store  # an audit of files spares loading SQLAlchemy
            from tqml.workflows.audit.people import People

            people = People(stack.enter_context(closing(Store(workspace))))
        summary = _write(ledger, out, judges, basis, people, learned or {}, progress)
        ledger.spent = True
    return summary


def _write(
    ledger: Ledger,
    out: Path,
    judges: AuditJudges,
    basis: Basis,
    people: "People | None",
    learned: dict[str, LearnedJoint],
    progress: Progress,
) -> Summary:
    """Write under other names first, so that no file of the audit is ever half there."""
    gallery, estimates, tags = Gallery(), set(), set[str]()
    assumptions: dict[str, Note] = {}
    for findings in map(orjson.loads, ledger.read("findings")):
        gallery.add(findings["pictures"])
        estimates.update(findings["estimates"])
        tags = set(sorted(tags.union(findings["tags"]))[:_MOST_TAG_COLUMNS])
        for note in (Note(*note) for note in findings["notes"]):
            if note.warning and len(assumptions) < MAX_NOTES:
                assumptions.setdefault(note.text, note)
    names = [*ESTIMATES, *sorted(estimates - set(ESTIMATES))]
    numbers = [*(column for name in names for column in estimate_columns(name)), *FEATURE_NAMES]
    joints = {name: judge.joint for name, judge in judges.seated.items()}

    def rejected() -> Iterator[list[str]]:
        return (pair for pairs in ledger.read("rejected") for pair in orjson.loads(pairs))

    def batches(tally: Tally) -> Iterator[Rows]:
        total = ledger.curves()
        for rows in in_batches(map(Rows.from_bytes, ledger.read("rows")), _BATCH_ROWS):
            rows = people.annotated(rows) if people else rows
            tally.add(rows)
            yield rows
            progress("Writing the results", tally.curves, total)

    drafts = csv, parquet, rejects, page = [out / f".{name}.part" for name in OUTPUTS]
    try:
        with closing(Tally(joints, out)) as tally:
            write_verdicts(batches(tally), numbers, sorted(tags), csv, parquet)
            count = write_rejected(rejects, rejected())
            if people and isinstance(basis.source, Query):
                tally.lists.incomplete = people.incomplete(basis.source)
            summary = tally.summary(count, list(islice(rejected(), _REJECTED_SHOWN)), learned)
        write_page(page, summary, gallery, basis._replace(assumptions=list(assumptions.values())))
        for draft in drafts:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())  # the ledger is about to go
        for draft, name in zip(drafts, OUTPUTS, strict=True):
            draft.replace(out / name)
    except OSError as error:
        cause = f"cannot write to {out}: {error}; mend that, then run the same command to go on"
        raise UnavailableError(cause) from None
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    return summary
