"""Accuracy on real curves, beside plain and strong peers.

    TQML_DATASETS=FOLDER python -m pipelines.benchmarks.accuracy [ROW...] [--quick]

It prints Markdown, and ends with status 1 if a target is missed. docs/accuracy.md has the method.
"""

import argparse
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from pipelines.benchmarks import accuracy_learning as learning
from pipelines.benchmarks import accuracy_rows as rows
from pipelines.benchmarks.accuracy_bench import Bench
from pipelines.benchmarks.accuracy_seating import seating

ROWS = {
    row.__name__: row
    for row in (
        seating,
        rows.general,
        rows.wood,
        rows.baseline,
        rows.reuse,
        rows.injected,
        learning.mixed,
        learning.mixed_faults,
        learning.few,
        learning.other_tools,
        learning.six,
        rows.station_result,
        rows.wear,
        rows.usage,
        rows.unfastening,
        rows.cost,
    )
}
_WITH_ROCKET = {"station_result", "wear", "usage", "unfastening", "cost"}
_CREDITS = """
Data: pyscrew-s01 by West and Deuse 2024 (doi 10.5281/zenodo.14729547, CC BY 4.0), whose 13 events
are model-labelled; unfastening by Al Assadi et al. 2022 (doi 10.1016/j.jmsy.2022.07.013,
CC BY 4.0); the steel bolt from github.com/pythoner-zlb/MCI_tightening_trace_v0.5 (GPL-3.0); the
free spin from github.com/AAAipa/deprag_screw_results (BSD-2-Clause); wood screws from
github.com/Kaspso/Kuka_Screwing_Cell_Public (Aalborg University), labelled by its authors; nine
bolts from the package gkn-bolts-survey 1.0.8 (MIT)."""


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    parser.add_argument("--quick", action="store_true", help="test on fold 0 only")
    parser.add_argument("--workers", type=int, default=2, help="folds run at once; default 2")
    parser.add_argument(
        "--peer-cache", type=Path, metavar="DIR", help="keep the peers' predictions between runs"
    )
    parser.add_argument(
        "--no-minirocket",
        action="store_true",
        help="leave out the peer that takes most of the time",
    )
    options = parser.parse_args(words)
    chosen = options.rows or list(ROWS)
    if unknown := set(chosen) - set(ROWS):
        parser.error(f"no row is named {min(unknown)}; the rows are {', '.join(ROWS)}")
    if not (datasets := os.environ.get("TQML_DATASETS")):
        parser.error("set TQML_DATASETS to the folder of real measurements")
    with_rocket = not options.no_minirocket
    if "cost" in chosen and not with_rocket:
        chosen.remove("cost")  # it is a ratio to MiniRocket's
    if with_rocket and _WITH_ROCKET & set(chosen) and not find_spec("aeon"):
        parser.error("MiniRocket needs aeon: pip install '.[peers]'")
    # One thread for tqml and the peers alike, and nothing written to the user's own servers.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    for name in ("TQML_DATABASE_URL", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)

    folds, missed = range(1 if options.quick else 5), 0
    if options.quick:
        print("Fold 0 only; the targets are meant for all five.\n")
    print("| Measure | tqml | Peers | Target | Met |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        workers = max(options.workers, 1)
        bench = Bench(
            Path(datasets), Path(scratch), folds, workers, options.peer_cache, with_rocket
        )
        for name in chosen:
            print(f"| **{ROWS[name].__doc__}** | | | | |", flush=True)
            for *cells, met in ROWS[name](bench):
                missed += met is not None and not met
                mark = "" if met is None else "yes" if met else "**no**"
                print("|", " | ".join([*map(str, cells), mark]), "|", flush=True)
    print(_CREDITS)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
