import pytest

from tests.audits import contents, shift, write_files, write_lines
from tqml.workflows.audit import audit, chunks
from tqml.workspace import Workspace


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_ITEMS", 10)


@pytest.fixture(scope="package")
def line(tmp_path_factory):
    """A folder of 200 curves of two joints, and two files that cannot be judged."""
    folder = tmp_path_factory.mktemp("line")
    write_files(folder, shift(150) + shift(50, seed=2, joint="hinge"))
    (folder / "00042b.json").write_text('{"torque_nm": [1, 2')
    (folder / "00160b.json").write_text("")
    return folder


@pytest.fixture(scope="package")
def trained(tmp_path_factory):
    """A workspace in which the joint ``lamp`` has the champion 1 and a version 2."""
    from typer.testing import CliRunner

    from tqml.cli import app

    folder = tmp_path_factory.mktemp("trained")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("TQML_DATABASE_URL", raising=False)
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        for seed in (8, 9):
            good = write_lines(folder / "good.jsonl", shift(40, seed=seed, defect_rate=0))
            words = ["train", str(good), "--joint", "lamp", "--home", str(folder / "home")]
            assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
        return Workspace.at(folder / "home")


@pytest.fixture(scope="package")
def expected(trained, line, tmp_path_factory):
    """The output of an undisturbed audit in one process."""
    out = tmp_path_factory.mktemp("expected")
    audit(trained, [line], out, workers=1)
    return contents(out)
