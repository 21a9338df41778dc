"""A workspace with trained models, made once and copied for each test. Its curves are simulated."""

import json
import shutil
import tempfile
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from tqml.simulation import PRESETS, simulate
from tqml.workflows.training.train import train
from tqml.workflows.verdicts.ingest import Ingest
from tqml.workspace import Workspace

JOINT = "lamp"
USUAL = PRESETS["bolt"]
NEW_LOT = replace(USUAL, friction=1.4 * USUAL.friction)


def curves(count, seed, design=USUAL, **how):
    return [made.curve for made in simulate(design, count, seed=seed, joint=JOINT, **how)]


def trained_on(version):
    return curves(
        100 if version == 1 else 40, seed=version, design=NEW_LOT if version == 3 else USUAL
    )


def hurry(monkeypatch):
    """Make training quick, for tests that do not depend on the naming of defects."""
    monkeypatch.setattr("tqml.learning.baseline.injection._LEAST_EACH", 16)
    monkeypatch.setattr("tqml.learning.baseline.fit._TREES_PER_FOLD", 4)


@cache
def _template():
    folder = tempfile.TemporaryDirectory(prefix="tqml-trained-")  # lives as long as the cache
    workspace = Workspace.at(folder.name)
    train(workspace, JOINT, trained_on(1))
    with pytest.MonkeyPatch.context() as monkeypatch:
        hurry(monkeypatch)
        for version in (2, 3):
            train(workspace, JOINT, trained_on(version))
    return folder


@pytest.fixture
def trained(workspace):
    """Version 1 is the champion, 2 is as good, and 3 has learnt another lot of screws."""
    shutil.copytree(_template().name, workspace.home)
    return workspace


def send(workspace, some, label=None):
    """Store curves as the service would, and return their keys."""
    ingest = Ingest(workspace)
    with closing(ingest.store):
        keys = [receipt.key for receipt in ingest.accept_all(some)]
        for key in keys if label else ():
            ingest.store.label(key, label, "tester")
    return keys


def write(path: Path, some):
    path.write_text("".join(json.dumps(curve.to_dict()) + "\n" for curve in some))
    return path


def objects(result, status=0):
    """Return what a command printed with --json."""
    assert result.exit_code == status, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]
