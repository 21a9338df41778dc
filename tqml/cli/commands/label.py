"""``tqml review`` and ``tqml label``"""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from tqml.cli.common import AsJson, Home, complain, err, out
from tqml.cli.reading import NotePrinter
from tqml.cli.showing import Who, local_time, print_json, print_table
from tqml.errors import NotFoundError, UsageError
from tqml.workspace import Workspace


def register(app: typer.Typer) -> None:
    app.command()(review)
    app.command()(label)


def review(
    joint: Annotated[str | None, typer.Option(help="Default: all joints.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=200, help="How many curves.")] = 20,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List the stored curves that most need a label, the most informative first."""
    from tqml.store.database import Store
    from tqml.workflows.labels.review import review_queue

    with closing(Store(Workspace.at(home))) as store:
        if joint is not None and joint not in (found.name for found in store.joints()):
            raise NotFoundError(f"no curves of joint {joint!r} are stored")
        queue = review_queue(store, joint, limit)
    if not queue:
        err.print("No stored curve is waiting for a label.")
    elif as_json:
        for item in queue:
            print_json(item)
    else:
        rows = ([item.key, item.joint, item.id, item.verdict, item.why] for item in queue)
        print_table(["key", "joint", "id", "verdict", "why"], rows)


def label(
    who: Who,
    curve: Annotated[str | None, typer.Argument(metavar="ID", help="A stored curve.")] = None,
    name: Annotated[
        str | None, typer.Argument(metavar="LABEL", help="ok, a defect or a class of your own.")
    ] = None,
    joint: Annotated[str | None, typer.Option(help="Where several joints use an id.")] = None,
    by_key: Annotated[
        bool, typer.Option("--key", help="ID is the store's key, for ids that were used twice.")
    ] = False,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take the label back.")] = False,
    labels: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Label many curves, from a table with id.")
    ] = None,
    label_column: Annotated[str, typer.Option(metavar="COLUMN", help="Its classes.")] = "label",
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Label a stored curve, or correct its label. Without LABEL, show who labelled it and when."""
    if (curve is None) == (labels is None):
        raise UsageError("name a curve, as in: tqml label 4711 bit_slip; or a table, with --labels")
    if withdraw and (name is not None or labels):
        raise UsageError("--withdraw takes one curve and no label")

    from tqml.readers import read_labels
    from tqml.store.database import Store
    from tqml.workflows.labels import labelling
    from tqml.workflows.labels.review import set_label

    with closing(Store(Workspace.at(home))) as store:
        if labels:
            table = read_labels(labels, NotePrinter())
            pairs = zip(table.keys, table.classes(label_column), strict=True)
            done = labelling.label_many(store, pairs, joint, who, by_key=by_key)
            for problem in done.problems:
                complain(problem)
            told = f"Labelled {done.labelled:,} curves; {done.unchanged:,} had that label already."
            print_json(done) if as_json else out.print(told)
            raise typer.Exit(1 if done.problems else 0)
        key = labelling.find_curve(store, str(curve), joint, by_key=by_key).key
        if name is not None or withdraw:
            set_label(store, key, name, who)
        history = store.label_history(key)
    if as_json:
        for entry in history:
            print_json(entry._asdict())
    elif history:
        rows = ([e.label or "(withdrawn)", e.who, local_time(e.at)] for e in history)
        print_table(["label", "who", "when"], rows)
    else:
        out.print(f"Curve {curve} has no label.")
