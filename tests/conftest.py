import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.servers import database_url, postgres  # noqa: F401
from tests.trained import trained  # noqa: F401
from tqml.workspace import Workspace

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if {"browser", "postgres", "datasets"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    """Give every test an empty workspace, and keep it away from the user's own."""
    monkeypatch.setenv("TQML_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("TQML_DATABASE_URL", raising=False)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return Workspace.at()


@pytest.fixture(scope="session")
def datasets():
    if not os.environ.get("TQML_DATASETS"):
        pytest.skip("TQML_DATASETS does not name the folder of real measurements")
    return Path(os.environ["TQML_DATASETS"])


@pytest.fixture
def run():
    """Run the command line in this process: ``run("judge", path, "--json")``."""
    from typer.testing import CliRunner

    from tqml.cli import app

    return lambda *words: CliRunner().invoke(app, [str(w) for w in words], catch_exceptions=False)
