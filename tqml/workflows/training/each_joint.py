"""Train every joint of an export, on all cores."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from operator import call

from tqml.curve import Curve
from tqml.errors import InputError, TqmlError, UnavailableError
from tqml.progress import Progress, silent
from tqml.registry import versions
from tqml.workflows.pools import Died, open_pool, outcomes
from tqml.workflows.spool import Spool
from tqml.workflows.training.kinds import load_choices
from tqml.workflows.training.label_columns import Columns
from tqml.workflows.training.learning import Learned, TrainingInput, learn
from tqml.workflows.training.train import Trained, register
from tqml.workspace import Workspace


@dataclass(frozen=True, slots=True, kw_only=True)
class Failed:
    joint: str
    curves: int
    error: str


def train_each_joint(
    workspace: Workspace,
    curves: Iterable[Curve],
    *,
    columns: Columns | None = None,
    false_alarm_rate: float,
    params: Mapping[str, object],
    workers: int | None = None,
    progress: Progress = silent,
) -> list[Trained | Failed]:
    """Return a result for each joint, by name. One that fails does not stop the others.

    Workers learn, and this process registers. Only the joints in hand are in memory.
    """
    results: list[Trained | Failed] = []
    notes: dict[str, list[str]] = {}
    with closing(Spool()) as spool, closing(open_pool(call, workers, None)) as pool:

        def fail(joint: str, error: object) -> None:
            results.append(Failed(joint=joint, curves=spool.counts[joint], error=str(error)))

        def tasks() -> Iterator[tuple[str, object]]:
            for joint in spool.largest_first():
                own = list(spool.curves(joint))
                try:
                    known = columns.join_if_any(own) if columns else {}
                    choices = load_choices(workspace, joint)
                except TqmlError as error:
                    fail(joint, error)
                    continue
                notes[joint] = known.pop("notes", [])
                given = TrainingInput(
                    curves=own, choices=choices, false_alarm_rate=false_alarm_rate, **known
                )
                yield joint, partial(_learn, given)

        for count, curve in enumerate(curves, 1):
            spool.add(curve)
            progress("Reading curves", count, None)
        if not spool.counts:
            raise InputError("there are no curves to train on")
        progress("Training joints", 0, len(spool.counts))
        for joint, outcome in outcomes(pool, tasks()):
            try:
                if isinstance(outcome, Learned):
                    versions.check_can_register(workspace, joint)
                    results.append(register(workspace, joint, outcome, params, notes.pop(joint)))
                else:
                    died = "its process died, perhaps for lack of memory"
                    fail(joint, died if isinstance(outcome, Died) else outcome)
            except UnavailableError:
                raise  # the next joint would fare no better
            except TqmlError as error:
                fail(joint, error)
            progress("Training joints", len(results), len(spool.counts))
    return sorted(results, key=lambda result: result.joint)


def _learn(given: TrainingInput) -> Learned | str:
    try:
        return learn(given)
    except TqmlError as error:
        return str(error)
    except Exception as error:
        return f"training failed unexpectedly: {error!r}"
