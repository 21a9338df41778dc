"""What ``tqml train`` prints."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from tqml.cli.common import out
from tqml.cli.showing import print_table
from tqml.reports.kinds import KindSummary, majority_defect
from tqml.workflows.training.each_joint import Failed
from tqml.workflows.training.train import Trained


def show_kinds(kinds: Sequence[KindSummary], picture: Path | None, how_to_overrule: str) -> None:
    for kind in kinds:
        out.print(f"{kind.title}: {kind.facts}", style="bold")
        typical = [f"Typical: {', '.join(kind.examples[:3])}"] if kind.examples else []
        for line in (kind.why, *kind.apart, *typical):
            out.print(f"  {line}")
    if picture:
        out.print(f"Picture: {picture}")
    if len(kinds) > 1:
        out.print(f"To overrule, {how_to_overrule} --keep N, --leave-out N or --name N=NAME.")
    if defect := majority_defect(kinds):
        out.print(f"Warning: the majority looks defective, like {defect}.", style="yellow")


def show_trained(
    trained: Trained, picture: Path | None, from_store: bool, is_overruled: bool
) -> None:
    out.print(f"Trained version {trained.version} of {trained.joint} on {trained.curves:,} curves.")
    if trained.kinds:
        out.print()
        how = "look with --show-kinds, then add" if from_store else "train again with"
        show_kinds(trained.kinds, picture, how)
    if trained.metrics:
        out.print()
        print_table(["metric", "value"], ([k, f"{v:.4g}"] for k, v in trained.metrics.items()))
    if trained.confusion:
        names, counts = trained.confusion.names, trained.confusion.counts
        out.print()
        rows = ([name, *row] for name, row in zip(names, counts, strict=True))
        print_table(["true \\ predicted", *names], rows)
    out.print()
    if trained.flagged_share is not None:
        out.print(f"The model would flag {_percent(trained.flagged_share)} of these curves.")
    for note in trained.notes:
        out.print(note)
    if trained.champion == trained.version:
        out.print(f"It is the champion: it judges {trained.joint} from now on.")
        return
    out.print(f"Version {trained.champion} is still the champion. To replace it:")
    # A comparison would hold the user's own ruling against the new version.
    forced = ['promote --force --reason "Kinds sorted"']
    for step in forced if is_overruled else ("compare", "promote"):
        out.print(f"  tqml models {step} --joint {shlex.quote(trained.joint)}")


def show_each(results: Sequence[Trained | Failed], pictures: Path) -> None:
    heads = ["joint", "curves", "version", "kinds", "left out", "would flag", "remarks"]
    print_table(heads, map(_row, results))
    failed = [result for result in results if isinstance(result, Failed)]
    out.print(f"\nTrained {len(results) - len(failed):,} of {len(results):,} joints.")
    if len(failed) < len(results):
        out.print(f"Pictures of their kinds: {pictures}")


def _row(result: Trained | Failed) -> list[object]:
    if isinstance(result, Failed):
        return [result.joint, f"{result.curves:,}", None, None, None, None, "failed"]
    left_out = [kind for kind in result.kinds if not kind.is_kept]
    remarks = [f"{k.count:,} like {k.resembles.replace('_', ' ')}" for k in left_out if k.resembles]
    if defect := majority_defect(result.kinds):
        remarks.insert(0, f"the majority looks defective, like {defect}")
    if result.kinds and "promised_false_alarm_rate" not in result.metrics:
        remarks.append("provisional: no false-alarm rate is promised")
    if result.champion != result.version:
        remarks.append(f"version {result.champion} is still the champion")
    return [
        result.joint,
        f"{result.curves:,}",
        result.version,
        len(result.kinds),
        f"{sum(kind.count for kind in left_out):,}",
        None if result.flagged_share is None else _percent(result.flagged_share),
        "; ".join(remarks),
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"
