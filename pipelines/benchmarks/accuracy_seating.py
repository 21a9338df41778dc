"""The accuracy benchmark's row on seating and yield points, which need no training."""

import numpy as np

from pipelines.benchmarks.accuracy_bench import Bench, Line, Lines, Verdicts, share
from tqml.curve import Curve, Floats

_MARKED_YIELD_DEG = 142.9  # by the controller, in the file's preamble


def seating(bench: Bench) -> Lines:
    """No training: seating and yield"""
    data = bench.screws
    for each in (data, bench.unfastening):
        count, total = len(bench.judge_file(each.folder / "curves.zip")), len(each.curves)
        what = f"{each.folder.name}: read and judged"
        yield Line(what, f"{count:,} of {total:,}", "", "all", count == total)

    passed = data.take(data["station_result"] == "ok")
    whole = _feature(bench.judge(passed), "seating_angle_deg")
    found = ~np.isnan(whole)
    yield Line("controller-OK curves that seat", share(found), "", "≥ 99 %", found.mean() >= 0.99)
    steady = np.abs(_seated_deg(bench, passed, 4, 1) - whole)[found] <= 10
    what = "seating moves by at most 10° with every fourth sample"
    yield Line(what, share(steady), "", "≥ 95 %", steady.mean() >= 0.95)
    same = (_seated_deg(bench, passed, 1, 100) == whole)[found]
    yield Line("seating stays with torque × 100", share(same), "", "all", same.all())

    free = bench.judge_file(bench.datasets / "deprag" / "deprag_ast_curve.csv")
    slipping = bench.judge(data.take(data["event"] == "bit_slip"))
    for what, verdicts in (("a slipping bit", slipping), ("the DEPRAG free spin", free)):
        seats = ~np.isnan(_feature(verdicts, "seating_angle_deg"))
        yield Line(f"seating found with {what}", share(seats), "", "none", not seats.any())

    bolt = bench.judge_file(bench.datasets / "ultrasonic" / "Test_20210122_002.TXT")
    (seat,), (gives,) = (_feature(bolt, f"{name}_angle_deg") for name in ("seating", "yield"))
    yield Line("steel bolt: seating", f"{seat:.1f}°", "", "-70° to -15°", -70 <= seat <= -15)
    near = abs(gives - _MARKED_YIELD_DEG) <= 30
    yield Line("steel bolt: yield", f"{gives:.1f}°", "", f"{_MARKED_YIELD_DEG}° ± 30°", near)
    files = sorted((bench.datasets / "gkn-yield").glob("*.xls*"))
    bolts = [v for file in files for v in bench.judge_file(file)]
    yields = ~np.isnan(_feature(bolts, "yield_angle_deg"))
    yield Line("gkn-yield: yield points", share(yields), "", "9", yields.sum() == 9)


def _seated_deg(bench: Bench, curves: list[Curve], step: int, gain: float) -> Floats:
    """Return seating angles with every ``step``-th sample kept and torque multiplied."""
    kept = (np.array([c.torque_nm * gain, c.angle_deg, c.time_s])[:, ::step] for c in curves)
    changed = [Curve(torque_nm=row[0], angle_deg=row[1], time_s=row[2]) for row in kept]
    return _feature(bench.judge(changed), "seating_angle_deg")


def _feature(verdicts: Verdicts, name: str) -> Floats:
    return np.array([verdict["features"][name] for verdict in verdicts], dtype=np.float64)
