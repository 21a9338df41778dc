"""The three ways of ``tqml train``: one joint from files or from the store, and every joint."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tqml.cli.common import complain, out, show_progress
from tqml.cli.reading import NotePrinter, read_all
from tqml.cli.showing import login, print_json
from tqml.cli.trained import show_each, show_kinds, show_trained
from tqml.curve import Curve
from tqml.errors import InputError
from tqml.readers import ReadOptions, read_labels, scan
from tqml.reports.kinds import KindSummary
from tqml.workflows.training import kinds
from tqml.workflows.training.each_joint import train_each_joint
from tqml.workflows.training.label_columns import Columns
from tqml.workflows.training.learning import DEFAULT_FALSE_ALARM_RATE, TrainingInput
from tqml.workflows.training.train import Trained, train
from tqml.workspace import Workspace


class Files(NamedTuple):
    paths: list[Path]
    options: ReadOptions
    labels: Path | None
    label_column: str | None
    estimates: list[str]
    group_column: str | None

    def columns(self) -> Columns | None:
        if self.labels is None:
            return None
        table = read_labels(self.labels, NotePrinter(), self.options)
        return Columns(table, self.label_column, self.estimates, self.group_column)

    def params(self, columns: Columns | None) -> dict[str, object]:
        return {
            "source": ", ".join(path.name for path in self.paths),
            "label_column": columns and columns.label,
            "group_column": self.group_column,
        }

    @property
    def excluded(self) -> list[Path]:
        return [self.labels] if self.labels else []


class Order(NamedTuple):
    workspace: Workspace
    joint: str
    false_alarm_rate: float | None
    wishes: dict[int, kinds.Wish]
    only_show: bool
    as_json: bool


def from_files(order: Order, files: Files) -> int:
    """Return the exit status."""
    workspace, joint, columns = order.workspace, order.joint, files.columns()
    with show_progress() as progress:
        curves, failed = read_all(files.paths, files.options, progress, files.excluded)
        known = columns.join(curves) if columns and curves else {}
        stored = kinds.load_choices(workspace, joint)
        given = TrainingInput(curves=curves, labels=known.get("labels"), choices=stored)
        choices = kinds.choices_about(given.kinds()[0], order.wishes) if order.wishes else []
        if not order.only_show:
            trained = train(
                workspace,
                joint,
                curves,
                **known,
                false_alarm_rate=order.false_alarm_rate or DEFAULT_FALSE_ALARM_RATE,
                choices=choices,
                params=files.params(columns),
                progress=progress,
            )
    if not order.only_show:
        _show_trained(order, trained, from_store=False)
        return 1 if failed or trained.unusable else 0
    if choices:
        kinds.add_choices(workspace, joint, choices)
    found, notes = replace(given, choices=[*stored, *choices]).kinds()
    _show_kinds(order, [KindSummary.of(kind, curves) for kind in found], notes)
    return 1 if failed else 0


def from_store(order: Order, selection: dict[str, Any]) -> int:
    from tqml.store.database import Store  # training from files spares loading the store
    from tqml.store.records import Query
    from tqml.workflows.training.preview import choose_kind, preview_kinds
    from tqml.workflows.training.retrain import retrain

    workspace, joint = order.workspace, order.joint
    if order.wishes or order.only_show:
        with closing(Store(workspace)) as store:
            preview = preview_kinds(workspace, store, Query(joint=joint, **selection))
            wishes = kinds.checked(order.wishes, len(preview.kinds))
            # Kinds to keep come first, as one must always be left.
            for number, (action, name) in sorted(wishes.items(), key=lambda w: w[1][0] != "keep"):
                preview = choose_kind(
                    workspace,
                    store,
                    joint,
                    preview.id,
                    number,
                    who=login(),
                    action=action,
                    name=name,
                )
        if order.only_show:
            _show_kinds(order, preview.kinds, preview.notes)
            return 0
    with show_progress() as progress:
        trained = retrain(
            workspace,
            joint,
            **selection,
            false_alarm_rate=order.false_alarm_rate,
            progress=progress,
        )
    _show_trained(order, trained, from_store=True)
    return 1 if trained.unusable else 0


def each_joint(
    workspace: Workspace, files: Files, rate: float | None, workers: int | None, as_json: bool
) -> int:
    columns, unread = files.columns(), 0

    def curves() -> Iterator[Curve]:
        nonlocal unread
        for found in scan(files.paths, files.options, NotePrinter(), files.excluded):
            if isinstance(found, InputError):
                complain(found)
                unread += 1
            else:
                yield found

    with show_progress() as progress:
        results = train_each_joint(
            workspace,
            curves(),
            columns=columns,
            false_alarm_rate=rate or DEFAULT_FALSE_ALARM_RATE,
            params=files.params(columns),
            workers=workers,
            progress=progress,
        )
    for result in results:
        if isinstance(result, Trained) and result.kinds:
            kinds.save_picture(workspace, result.joint, result.kinds)
        if as_json:
            print_json(result)
    if not as_json:
        show_each(results, workspace.home / kinds.PICTURES)
    failed = [result for result in results if not isinstance(result, Trained)]
    for result in failed:
        complain(f"joint {result.joint}: {result.error}")
    unusable = any(result.unusable for result in results if isinstance(result, Trained))
    return 1 if unread or failed or unusable else 0


def _show_trained(order: Order, trained: Trained, from_store: bool) -> None:
    picture = _picture(order, trained.kinds)
    if order.as_json:
        print_json(trained)
    else:
        show_trained(trained, picture, from_store, bool(order.wishes))


def _show_kinds(order: Order, found: Sequence[KindSummary], notes: list[str]) -> None:
    picture = _picture(order, found)
    if order.as_json:
        print_json({"joint": order.joint, "kinds": found, "notes": notes})
        return
    show_kinds(found, picture, "add")
    for note in [*notes, *([] if found else ["There are too few good curves to find kinds."])]:
        out.print(note)


def _picture(order: Order, found: Sequence[KindSummary]) -> Path | None:
    return kinds.save_picture(order.workspace, order.joint, found) if found else None
