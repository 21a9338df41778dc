"""A shift on a simulated line, from training to the audit's report."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

import orjson

from tqml.cli.common import out, show_progress
from tqml.cli.verdicts import describe
from tqml.curve import Curve
from tqml.errors import UnavailableError
from tqml.plots import save_curves
from tqml.simulation import PRESETS, Simulated, simulate
from tqml.store.joints import save_specification
from tqml.verdict import Verdict
from tqml.workflows.audit import audit
from tqml.workflows.training.kinds import save_picture
from tqml.workflows.training.train import train
from tqml.workflows.verdicts.judges import Judges
from tqml.workspace import Workspace

_KINDS = {"lamp-boss": "plastic", "bracket-bolt": "bolt"}
_SPECIFICATIONS = {
    "lamp-boss": """\
description = "Simulated: 4 mm thread-forming screw in a plastic boss"
[limits]
peak_torque_nm = { min = 1.25, max = 1.55 }
""",
    "bracket-bolt": """\
description = "Simulated: M8 8.8 bolt in a steel bracket"
[screw]
thread = "M8"
property_class = "8.8"
bearing_diameter_mm = 11.6
[clamped]
hole_mm = 9
[stiffness]
force_n_per_deg = 347
[friction]
total = [0.09, 0.15]
[limits]
peak_torque_nm = { min = 18, max = 22 }
""",
}
_TRAINING_CURVES, _PARTS, _NEW_LOT_PARTS, _SHOWN = 200, 240, 40, 6
_REWORKED = 24  # of the training curves into plastic
_CYCLE = timedelta(minutes=2)
_START_S = 180


def run_demo(home: Path) -> None:
    # Simulated curves must never reach the plant's own database or MLflow.
    for name in ("TQML_DATABASE_URL", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    workspace = Workspace.at(home)
    out.print("Every curve in this demo is simulated.")

    out.print(f"\n1. Learn two joints, each from {_TRAINING_CURVES} unsorted curves", style="bold")
    for joint, kind in _KINDS.items():
        reused = _REWORKED if kind == "plastic" else 0
        made = list(simulate(kind, _TRAINING_CURVES - reused, joint=joint))
        if reused:
            made += simulate(
                kind, reused, seed=4, joint=joint, defect="reused_thread", severity=0.8
            )
        curves = [curve for curve, _ in made]
        _write(home / f"{joint}.jsonl", curves)
        save_specification(workspace, joint, _SPECIFICATIONS[joint])
        with show_progress() as progress:
            trained = train(workspace, joint, curves, progress=progress)
        rework = f"; {reused} of its holes were simulated as used before" if reused else ""
        out.print(f"{joint}: version {trained.version}{rework}")
        for found in trained.kinds:
            out.print(f"  {found.title}: {found.facts}")
        out.print(f"  Picture: {save_picture(workspace, joint, trained.kinds)}")

    shift = _shift()
    out.print(f"\n2. Start the service and post a shift of {len(shift)} curves", style="bold")
    with _service(home) as connection:
        verdicts = [_post(connection, curve) for curve, _ in shift]
    # Those that the controller passed come first: they are what tqml adds.
    cases = sorted(zip(shift, verdicts, strict=True), key=lambda c: c[1].controller_result == "nok")
    first_of_kind: dict[str, tuple[Curve, Verdict]] = {}
    for (curve, truth), verdict in cases:
        first_of_kind.setdefault(truth.label, (curve, verdict))
    shown, judges = list(first_of_kind.items())[:_SHOWN], Judges(workspace)
    told = set[str]()
    for label, (_, verdict) in shown:
        out.print(describe(verdict, told))
        out.print(
            f"  Simulated as {label}; the controller said {verdict.controller_result}.", style="dim"
        )
    save_curves(home / "verdicts.png", [(c, v, judges.get(v.joint).band) for _, (c, v) in shown])
    _tally(shift, verdicts)

    out.print("\n3. Audit the shift", style="bold")
    _write(home / "shift.jsonl", (curve for curve, _ in shift))
    with show_progress() as progress:
        audit(workspace, [home / "shift.jsonl"], home / "audit", workers=1, progress=progress)
    out.print(f"Report:   {home / 'audit' / 'report.html'}\nPictures: {home / 'verdicts.png'}")
    out.print(
        "\nTo look round in the workbench, run this and open http://127.0.0.1:8000", style="bold"
    )
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    out.print(f"  {join([*_command(), 'serve', '--home', str(home)])}")


def _shift() -> list[Simulated]:
    """Return both joints of each part. Towards the end comes a lot of bolts with more friction."""
    bolt = PRESETS["bolt"]
    new_lot = replace(bolt, friction=1.12 * bolt.friction)
    lamps = simulate("plastic", _PARTS, seed=1, defect_rate=0.06, joint="lamp-boss")
    bolts = [
        *simulate(bolt, _PARTS - _NEW_LOT_PARTS, seed=2, defect_rate=0.04, joint="bracket-bolt"),
        *simulate(new_lot, _NEW_LOT_PARTS, seed=3, joint="bracket-bolt"),
    ]
    start = datetime.now(UTC).replace(microsecond=0) - _PARTS * _CYCLE
    return [
        Simulated(
            replace(c, id=f"{c.joint}-{n}", part_id=f"A{n:04}", recorded_at=start + n * _CYCLE),
            truth,
        )
        for n, part in enumerate(zip(lamps, bolts, strict=True), 1)
        for c, truth in part
    ]


def _tally(shift: list[Simulated], verdicts: list[Verdict]) -> None:
    kinds: dict[str, list[Verdict]] = {"defective": [], "good": [], "from a new lot of bolts": []}
    for number, ((curve, truth), verdict) in enumerate(zip(shift, verdicts, strict=True)):
        is_new = curve.joint == "bracket-bolt" and number >= len(shift) - 2 * _NEW_LOT_PARTS
        kind = "defective" if truth.defect else "from a new lot of bolts" if is_new else "good"
        kinds[kind].append(verdict)
    out.print()
    for kind, found in kinds.items():
        by_controller = sum(verdict.controller_result == "nok" for verdict in found)
        by_tqml = sum(verdict.verdict != "ok" for verdict in found)
        out.print(f"{len(found)} {kind}: the controller flagged {by_controller}, tqml {by_tqml}")


def _write(path: Path, curves: Iterable[Curve]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(orjson.dumps(curve.to_dict()) + b"\n" for curve in curves))


@contextmanager
def _service(home: Path) -> Iterator[HTTPConnection]:
    """Run ``tqml serve`` on a free port, and yield a connection once it is ready."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "tqml", "serve", "--home", str(home), "--port", str(port)]
    log_path = home / "service.log"
    with (
        log_path.open("wb") as log,
        subprocess.Popen(command, stdout=log, stderr=log) as process,
        closing(HTTPConnection("127.0.0.1", port, timeout=_START_S)) as connection,
    ):
        try:
            deadline = time.monotonic() + _START_S
            while connection.sock is None:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise UnavailableError(f"the service did not start; see {log_path}")
                time.sleep(0.1)
                with suppress(ConnectionError):
                    connection.connect()
            yield connection
        finally:
            connection.close()
            process.terminate()


def _post(connection: HTTPConnection, curve: Curve) -> Verdict:
    headers = {"Content-Type": "application/json"}
    connection.request("POST", "/v1/verdicts", orjson.dumps(curve.to_dict()), headers)
    response = connection.getresponse()
    body = response.read()
    if response.status != 200:
        raise UnavailableError(f"the service answered {response.status}: {body.decode()}")
    return Verdict.from_dict(orjson.loads(body))


def _command() -> list[str]:
    """Return what starts this installation in the user's shell."""
    script = Path(sys.executable).with_name("tqml.exe" if sys.platform == "win32" else "tqml")
    if Path(shutil.which("tqml") or "") == script:
        return ["tqml"]
    if not script.exists():
        return [sys.executable, "-m", "tqml"]
    return [str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)]
