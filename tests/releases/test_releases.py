"""What each release stored still opens, whole. The samples hold simulated curves only.

At a release that changes a format, add a sample with ``python -m tests.releases.test_releases``.
Never rewrite an older one.
"""

import json
import tempfile
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import tqml
from tests.trained import JOINT, curves, hurry, send, write
from tqml.cli import app
from tqml.judging import judge
from tqml.registry.package import Package
from tqml.simulation import simulate
from tqml.store.database import Store
from tqml.store.joints import load_joint
from tqml.workflows.training.train import train
from tqml.workspace import Workspace

HERE = Path(__file__).parent


@pytest.mark.parametrize("sample", sorted(HERE.glob("*.zip")), ids=lambda path: path.stem)
def test_a_releases_database_joint_and_model_open_and_agree(sample, workspace):
    with zipfile.ZipFile(sample) as archive:
        archive.extractall(workspace.home)
    expected = json.loads((workspace.home / "expected.json").read_text())
    joint, package = load_joint(workspace, JOINT), Package.load(workspace.home / "package")

    assert joint.limits and joint.calibration and package.reference
    with closing(Store(workspace)) as store:
        assert sum(store.count().values()) == len(expected)
        for key, digest in expected:
            curve, stored = store.curve(key), store.get(key)
            then, now = stored.verdict, judge(curve, joint, package.model)
            assert (curve.digest(), stored.label) == (digest, "checked")
            assert (now.verdict, now.model, now.label.name) == (
                then.verdict,
                then.model,
                then.label.name,
            )
            assert now.anomaly.score == pytest.approx(then.anomaly.score, abs=0.05)
            for name, estimate in then.estimates.items():
                assert estimate is None or now.estimates[name][:3] == pytest.approx(
                    estimate[:3], rel=1e-3
                )


def make_sample(home):
    workspace = Workspace.at(home)
    write(home / "rig.jsonl", curves(3, seed=1, with_force=True))
    specification = HERE.parents[1] / "models" / "m10-flange.toml"
    specification = (
        specification.read_text().partition("[limits]")[0]
        + "[limits]\npeak_torque_nm = { max = 22 }"
    )
    (home / "joint.toml").write_text(specification)
    for words in (
        ["joint", "set", JOINT, home / "joint.toml"],
        ["calibrate", home / "rig.jsonl", "--joint", JOINT],
    ):
        app([*map(str, words), "--home", str(home)], standalone_mode=False)
    made = [*simulate("bolt", 40, seed=2), *simulate("bolt", 15, seed=3, defect="high_friction")]
    with pytest.MonkeyPatch.context() as monkeypatch:
        hurry(monkeypatch)
        labels, frictions = [t.label for _, t in made], [t.friction for _, t in made]
        train(workspace, JOINT, [c for c, _ in made], labels=labels, targets={"mu": frictions})
    sent = [replace(c, part_id="A1") for c in curves(6, seed=4, defect_rate=0.5)]
    expected = list(zip(send(workspace, sent, "checked"), [c.digest() for c in sent], strict=True))
    package = next(home.glob("artifacts/**/package.json")).parent
    with zipfile.ZipFile(HERE / f"{tqml.__version__}.zip", "x", zipfile.ZIP_LZMA) as archive:
        archive.writestr("expected.json", json.dumps(expected))
        for path in (home / "tqml.db", *home.glob("joints/*")):
            archive.write(path, path.relative_to(home))
        for path in package.rglob("*"):
            archive.write(path, "package" / path.relative_to(package))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        make_sample(Path(folder))
