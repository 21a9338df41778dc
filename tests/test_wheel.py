import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path / "dist"]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    plants_own = tmp_path / "plant.db"
    env = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "TQML_DATABASE_URL": f"sqlite:///{plants_own}",
    }
    script = "import tqml.cli; print(tqml.__file__); tqml.cli.main()"

    result = subprocess.run(
        [sys.executable, "-c", script, "demo"],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
    )

    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(str(tmp_path / "site"))
    assert "NOK " in result.stdout and "serve --home tqml-demo" in result.stdout
    assert "lamp-boss" in (tmp_path / "tqml-demo" / "audit" / "report.html").read_text()
    assert not plants_own.exists()


def test_the_demo_leaves_a_used_folder_alone(run, tmp_path):
    (tmp_path / "mine.txt").write_text("mine")

    result = run("demo", "--home", tmp_path)

    assert result.exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
