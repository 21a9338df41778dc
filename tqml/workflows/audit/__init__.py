"""Judge any number of curves, and write the tables and the report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

import orjson

import tqml
from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.errors import InputError, UnavailableError, UsageError
from tqml.joint import ESTIMATES
from tqml.progress import Progress, silent
from tqml.readers import Note, ReadOptions, close_streams
from tqml.readers.options import NO_OPTIONS, Notify, unheard
from tqml.reports.gallery import Gallery
from tqml.reports.page import Basis, write_page
from tqml.reports.rows import Rows, estimate_columns, in_batches
from tqml.reports.summary import Summary, Tally
from tqml.reports.tables import write_rejected, write_verdicts
from tqml.store.records import Query
from tqml.workflows.audit.chunks import plan_files, plan_store
from tqml.workflows.audit.dispatch import Dispatcher
from tqml.workflows.audit.judges import AuditJudges, warm_up
from tqml.workflows.audit.ledger import Ledger, open_ledger
from tqml.workflows.audit.pools import open_pool
from tqml.workflows.audit.work import MAX_NOTES, work
from tqml.workspace import Workspace

OUTPUTS = ("verdicts.csv", "verdicts.parquet", "rejected.csv", "report.html")
_BATCH_ROWS = 4096
_REJECTED_SHOWN = 20


def audit(
    workspace: Workspace,
    source: Sequence[Path] | Query,
    out: Path,
    *,
    options: ReadOptions = NO_OPTIONS,
    versions: Mapping[str | None, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    notify: Notify = unheard,
) -> Summary:
    """Judge files or stored curves into the folder ``out``, going on where a former call ended.

    ``versions`` names a model version or ``"general"`` by joint, under ``None`` for every other
    joint; the default is the champion. The output does not depend on the workers.
    """
    if out.exists() and not out.is_dir():
        raise UsageError(f"--out names a folder, but {out} is a file")
    judges = AuditJudges(workspace, versions or {})
    if options.joint:
        judge = judges.get(options.joint)
        if not (versions or judge.model or judge.joint.spec or judge.joint.calibration):
            notify(Note("", f"joint {options.joint!r} is not trained, so the general model judges"))
    if not isinstance(source, Query) and not any(map(os.path.lexists, source)):
        # A slip of the finger must not put an empty audit in place of the one before.
        raise InputError("no such file or folder", ", ".join(map(str, source[:3])))
    salt = repr((tqml.__version__, workspace, options))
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
        if recalled := Dispatcher(pool, ledger, judges, progress, notify).run(plan, options):
            notify(Note("", f"resumed an interrupted audit: {recalled:,} curves were done"))
        summary = _write(ledger, out, judges, plan.source, options, progress)
        ledger.spent = True
    return summary


def _write(
    ledger: Ledger,
    out: Path,
    judges: AuditJudges,
    source: Sequence[Path] | Query,
    options: ReadOptions,
    progress: Progress,
) -> Summary:
    """Write under other names first, so that no file of the audit is ever half there."""
    gallery, estimates = Gallery(), set()
    assumptions: dict[str, Note] = {}
    for findings in map(orjson.loads, ledger.read("findings")):
        gallery.add(findings["pictures"])
        estimates.update(findings["estimates"])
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
            tally.add(rows)
            yield rows
            progress("Writing the results", tally.curves, total)

    drafts = csv, parquet, rejects, page = [out / f".{name}.part" for name in OUTPUTS]
    try:
        with closing(Tally(joints, out)) as tally:
            write_verdicts(batches(tally), numbers, csv, parquet)
            count = write_rejected(rejects, rejected())
            summary = tally.summary(count, list(islice(rejected(), _REJECTED_SHOWN)))
        basis = Basis(source, options, judges.versions(), list(assumptions.values()))
        write_page(page, summary, gallery, basis)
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
