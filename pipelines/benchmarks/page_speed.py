"""The pages with 300 joints, beside as many curves in 3 joints. The curves are simulated.

python -m pipelines.benchmarks.page_speed [--curves 30000]
"""

import argparse
import os
import tempfile
from contextlib import closing
from dataclasses import replace
from statistics import median

import tqml
from pipelines.benchmarks.service_peers import running
from tqml.simulation import simulate
from tqml.store.database import Store
from tqml.workspace import Workspace

FEW, MANY = 3, 300
_OF_A_JOINT = "/curves /review /joint /compare /setup /train /models"
_PAGES = ["/", "/curves", "/parts", "/open", "/review", "/curves/1"]
_PAGES += [f"{path}?joint=joint-1" for path in _OF_A_JOINT.split()]
_REPEATS = 5


def fill(workspace: Workspace, joints: int, count: int) -> None:
    """Store copies of 97 verdicts, in parts of 10 screws and lots of 1,000."""
    runs = simulate("bolt", 97, defect_rate=0.05)
    judged = [(curve, tqml.judge(curve, home=workspace.home)) for curve, _ in runs]
    with closing(Store(workspace)) as store:
        for start in range(0, count, 1000):
            rows = []
            for n in range(start, min(start + 1000, count)):
                curve, verdict = judged[n % len(judged)]
                own = replace(verdict, id=str(n), joint=f"joint-{n % joints}", part_id=str(n // 10))
                rows.append((curve, replace(own, tags={"lot": str(n // 1000)})))
            store.add(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--curves", type=int, default=30_000)
    count = parser.parse_args().curves
    os.environ |= {"TQML_DATABASE_URL": "", "MLFLOW_TRACKING_URI": ""}
    with tempfile.TemporaryDirectory(prefix="tqml-") as folder:
        for joints in (FEW, MANY):
            fill(Workspace.at(f"{folder}/{joints}"), joints, count)
        with (
            running("tqml", "serve", "--home", f"{folder}/{FEW}") as few,
            running("tqml", "serve", "--home", f"{folder}/{MANY}") as many,
        ):
            print(f"| Page | {FEW} joints, ms | {MANY} joints, ms | ratio |\n|---|---|---|---|")
            for path in _PAGES:
                asked = [(path, None)] * _REPEATS
                few_ms, many_ms = (median(server.time_ms(asked)) for server in (few, many))
                print(f"| {path} | {few_ms:.0f} | {many_ms:.0f} | {many_ms / few_ms:.1f} |")


if __name__ == "__main__":
    main()
