"""Make the sample of the installed release: ``python -m tests.releases.make_sample``.

Run it once at each release, and never rewrite an older sample. It writes ``VERSION.json``, the
names, and ``VERSION.zip``: a workspace, its backup, simulated curves and what tqml said about them.
MLflow stores absolute paths, so the work is done in /srv/tqml, which must not exist.
"""

import csv
import json
import shutil
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from typer.testing import CliRunner

import tqml
from tests.releases import surface
from tests.servers import Service
from tqml.cli import app
from tqml.simulation import PRESETS, defects_of, simulate
from tqml.store.controllers import MissedResult, add_missed
from tqml.store.database import Store
from tqml.workspace import Workspace

HERE = Path(__file__).parent
ROOT = Path("/srv/tqml")
LABELLED = "lamp"  # it has a specification, a calibration and a second, labelled model
CHOSEN = "soft"  # a user has decided on one of its kinds
GENERAL = "untrained"  # a joint without a model
JOINTS = {name: name for name in PRESETS if name != "bolt"} | {"timed": "bolt", LABELLED: "bolt"}
FORMS = {
    "plain": lambda curve: curve,
    "negative": lambda curve: replace(curve, torque_nm=-curve.torque_nm),
    "no_angle": lambda curve: replace(curve, angle_deg=None),
    "no_time": lambda curve: replace(curve, time_s=None),
}
# What these answer is stored, so it must never change.
STORED = (
    "/v1/verdicts?limit=1000",
    "/v1/curves/1/labels",
    "/v1/curves/2/labels",
    "/v1/unreadable",
    "/v1/controllers/missed",
    f"/v1/models/history?joint={LABELLED}",
    "/v1/verdicts?tag=lot:Š-7&recorded_since=2026-03-01T05:03:00Z",
    "/v1/curves/2/actions",
    "/v1/curves/10/verdicts",
    "/v1/plans",
    "/v1/parts?part_id=Díl 2",
)
# Routes that the OpenAPI document leaves out.
UNLISTED = (
    *(f"GET /{page}" for page in ("", "curves", "curves/1", "review", "review/1", "docs")),
    *(f"GET /{page}?joint={LABELLED}" for page in ("joint", "models")),
    *(f"GET /{page}" for page in ("parts", "open")),
    "GET /sign-in",
    "HEAD /healthz",
    "HEAD /readyz",
    "POST /v1/rexroth/",
)
REPORT = {
    "warnings": ["Service is due."],
    "steps": [{"name": "Final", "result": "ok", "start_index": 0, "end_index": 9}],
    "limits": [{"quantity": "torque_nm", "low": 18.0, "high": 22.0}],
}
UNREADABLE = b'{"cut off": \xff'


def command(home, *words):
    result = CliRunner().invoke(
        app, [*map(str, words), "--home", str(home)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def serving(home):
    (settings := home.parent / "settings.toml").write_text("require_tokens = true")
    return Service(home, "--config", settings)


def judged(home, curves, joint):
    """Return a joint's verdicts, by curve, on its own preset; the general model gets them all."""
    return {
        curve.id: tqml.judge(curve, joint=joint, home=home).to_dict()
        for curve in curves
        if joint == GENERAL or curve.id.startswith(JOINTS[joint] + "/")
    }


def names(home, http, curves):
    """Describe the surface, with the fields that real verdicts and a real audit have."""
    out = home.parent / "audit"
    command(home, "audit", "--from-store", "--workers", 1, "--out", out)
    with (out / "verdicts.csv").open(encoding="utf-8-sig") as table:
        columns = next(csv.reader(table))
    verdicts = list(judged(home, curves, LABELLED).values())
    return surface.describe(http.get("/openapi.json").json(), verdicts, columns)


def _sample_curves():
    """Yield curves named preset/true label/form/number."""
    seed = 100
    for preset, design in PRESETS.items():
        for defect in (None, *defects_of(design)):
            for form, change in FORMS.items():
                seed += 1
                made = simulate(preset, 2 if defect else 8, seed=seed, defect=defect)
                for number, (curve, truth) in enumerate(made):
                    name = f"{preset}/{truth.label}/{form}/{number}"
                    # The controller's NOK would hide what the models say.
                    yield replace(change(curve), id=name, controller_result=None)


def _write(path, curves):
    path.write_text("".join(json.dumps(curve.to_dict()) + "\n" for curve in curves))
    return path


def _train(home):
    file, labels, specification = ROOT / "training.jsonl", ROOT / "labels.csv", ROOT / "joint.toml"
    flange = (Path(tqml.__file__).parents[1] / "models" / "m10-flange.toml").read_text()
    limits = "[limits]\npeak_torque_nm = { max = 22 }"
    specification.write_text(flange.partition("[limits]")[0] + limits)
    command(home, "joint", "set", LABELLED, specification)
    _write(file, (curve for curve, _ in simulate("bolt", 5, seed=1, with_force=True)))
    command(home, "calibrate", file, "--joint", LABELLED)
    for joint, preset in JOINTS.items():
        change = FORMS["no_angle" if joint == "timed" else "plain"]
        _write(file, (change(curve) for curve, _ in simulate(preset, 100, seed=2)))
        choice = ("--keep", 1, "--name", "1=usual") if joint == CHOSEN else ()
        command(home, "train", file, "--joint", joint, *choice)
    made = [*simulate("bolt", 60, seed=3), *simulate("bolt", 15, seed=4, defect="high_friction")]
    _write(file, (curve for curve, _ in made))
    rows = (f"{curve.id},{truth.label},{truth.friction}\n" for curve, truth in made)
    labels.write_text("id,label,mu\n" + "".join(rows))
    command(home, "train", file, "--joint", LABELLED, "--labels", labels, "--estimate", "mu")
    forced = ("--force", "--reason", "it knows the labels", "--who", "quality")
    command(home, "models", "promote", "--joint", LABELLED, *forced)


def _fill(home, http):
    """Store a row of each kind, and return the curves that were posted."""
    made = simulate("bolt", 8, seed=5, defect_rate=0.5, joint=LABELLED, with_force=True)
    posted = []
    for number, (curve, _) in enumerate(made, 1):
        curve = replace(list(FORMS.values())[number % len(FORMS)](curve), part_id=f"Díl {number}")
        curve = replace(
            curve, tags={"lot": "Š-7", "position": str(number)}, controller_report=REPORT
        )
        posted.append(curve.to_dict() | {"recorded_at": f"2026-03-01T06:0{number}:00+01:00"})
    posted[-1]["joint"] = GENERAL
    for body in posted:
        http.post("/v1/verdicts", json=body).raise_for_status()
    _act(home, http, posted[0])
    http.post("/v1/rexroth", content=UNREADABLE).raise_for_status()
    for words in ((1, "ok"), (1, "checked"), (2, "bit_slip"), (2, "--withdraw")):
        command(home, "label", *words, "--key", "--who", "quality")
    with closing(Store(Workspace.at(home))) as store:  # only a controller's link writes these
        add_missed(store, MissedResult("station-4", 17, "no curve came", LABELLED, torque_nm=20.1))
    return posted


def _act(home, http, body):
    """Store a NOK without a curve, a verdict that was given again, a plan and an action."""
    http.post("/v1/verdicts", json={"id": "blind", "controller_result": "nok"}).raise_for_status()
    http.post("/v1/verdicts", json=body | {"joint": "shear"}).raise_for_status()
    (specification := ROOT / "joint.toml").write_text('[target]\nintent = "break_off"')
    command(home, "joint", "set", "shear", specification)
    http.post("/v1/judge-again?joint=shear").raise_for_status()
    plan = {"joints": {LABELLED: 2}, "part_pattern": "Díl *"}
    http.put("/v1/plans?name=lamp", json=plan).raise_for_status()
    action = {"action": "scrapped", "why": "it fell"}
    http.post("/v1/curves/2/actions", json=action).raise_for_status()


def _pack(root, target):
    """Store equal files once, since a backup repeats every model; `unpack` copies them back."""
    paths = [root / "expected.json", root / "curves.jsonl"]
    paths += [*sorted(root.glob("workspace/**/*")), *sorted(root.glob("backup/**/*"))]
    paths = [path for path in paths if not path.name.endswith("-reserve")]  # only room on disk
    first, copies = {}, {}
    with zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive:
        for path in filter(Path.is_file, paths):
            name = path.relative_to(root).as_posix()
            if (original := first.setdefault(path.read_bytes(), name)) == name:
                archive.write(path, name)
            else:
                copies[name] = original
        archive.writestr("copies.json", json.dumps(copies))


def unpack(path, folder):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    for name, original in json.loads((folder / "copies.json").read_bytes()).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(folder / original, folder / name)


def make(root):
    home, curves = root / "workspace", list(_sample_curves())
    _train(home)
    token = command(home, "tokens", "create", "quality", "--role", "engineer").strip()
    with serving(home) as service:
        http = service.http
        http.headers["Authorization"] = f"Bearer {token}"
        expected = {"token": token, "posted": _fill(home, http)}
        expected["answers"] = {path: http.get(path).raise_for_status().json() for path in STORED}
        described = names(home, http, curves)
    described["unlisted routes"] = UNLISTED
    verdicts = {joint: judged(home, curves, joint) for joint in (GENERAL, *JOINTS)}
    expected["features"] = {name: v["features"] for name, v in verdicts[GENERAL].items()}
    for by_curve in verdicts.values():
        for verdict in by_curve.values():
            del verdict["features"]
    command(home, "store", "backup", root / "backup")
    (root / "expected.json").write_text(json.dumps(expected | {"verdicts": verdicts}))
    _write(root / "curves.jsonl", curves)
    _pack(root, HERE / f"{tqml.__version__}.zip")
    (HERE / f"{tqml.__version__}.json").write_text(json.dumps(described, indent=1) + "\n")


if __name__ == "__main__":
    ROOT.mkdir()
    try:
        make(ROOT)
    finally:
        shutil.rmtree(ROOT)
