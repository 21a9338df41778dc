"""A logged model carries tqml, and never asks an index for it."""

import subprocess
import sys
import zipfile

import pytest

from tests.trained import JOINT
from tqml.registry import local, versions
from tqml.registry.wheel import WHEEL_PATH


@pytest.fixture
def model(trained):
    return local.model_folder(trained.home, versions.find_version(trained, JOINT, "1").source)


def asked_for(model):
    words = ((model / name).read_text().split() for name in ("requirements.txt", "conda.yaml"))
    return [word for some in words for word in some if "tqml" in word]


def test_the_requirements_name_a_wheel_that_lies_in_the_model(model):
    assert asked_for(model) == [WHEEL_PATH, WHEEL_PATH]
    with zipfile.ZipFile(model / WHEEL_PATH) as wheel:
        assert "tqml/registry/flavour.py" in wheel.namelist()
        [metadata] = (name for name in wheel.namelist() if name.endswith("METADATA"))
        assert b"Requires-Dist: numpy" in wheel.read(metadata)


def test_repair_gives_the_wheel_to_a_model_of_an_older_release(model, run):
    for name in ("requirements.txt", "conda.yaml"):
        (model / name).write_text((model / name).read_text().replace(WHEEL_PATH, "tqml>=0.1.0"))
    (model / WHEEL_PATH).unlink()

    assert run("models", "repair").stdout.endswith(": 1.\n")
    assert asked_for(model) == [WHEEL_PATH, WHEEL_PATH] and (model / WHEEL_PATH).exists()
    assert "Nothing" in run("models", "repair").stdout


@pytest.mark.slow
def test_pip_installs_the_wheel_and_it_loads_the_model(model, tmp_path):
    pytest.importorskip("pip")
    install = "-m", "pip", "install", "--no-index", "--no-deps", "--target", tmp_path / "site"
    subprocess.run([sys.executable, *install, WHEEL_PATH], cwd=model, check=True)
    program = (
        "import sys; sys.path.insert(0, 'site'); from tqml.registry import flavour;"
        "flavour._load_pyfunc(sys.argv[1]); print(flavour.__file__)"
    )

    shown = subprocess.check_output(
        [sys.executable, "-c", program, model / "data" / "tqml"], cwd=tmp_path, text=True
    )

    assert shown.startswith(str(tmp_path / "site"))
