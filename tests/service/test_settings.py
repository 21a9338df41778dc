import configparser
import re
import shlex
import socket
import tomllib
from pathlib import Path

import pytest
import yaml

from tqml.service.settings import Settings, load_settings

SERVING = Path(__file__).parents[2] / "serving"
CONTROLLER = '[[controllers]]\nhost = "127.0.0.1"\nname = "{}"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prot = 80", "prot: Extra inputs"),
        ("port = ", "line 1"),
        ("retention_days = 0", "retention_days"),
        ('joint_pattern = "{station"', "pair of braces"),
        (r'tls_key = "C:\Users\key.pem"', "single quotes"),
        (r'tls_key = "D:\temp\new.pem"', "single quotes"),
        ('tls_key = "key.pem"', "needs tls_certificate"),
        ('[[folders]]\npath = "in"\nunits = {torque = "mm"}', "no unit of torque"),
        ('[[folders]]\npath = "in"\nsettle = 1', "folders.0.settle"),
        (CONTROLLER.format("a") + CONTROLLER.format("b"), "same address"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(run, tmp_path, text, cause):
    (tmp_path / "line.toml").write_text(text + "\n")

    result = run("serve", "--config", tmp_path / "line.toml")

    assert result.exit_code == 2 and "line.toml" in result.stderr and cause in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_flags_override_the_workspaces_file_whose_paths_count_from_its_folder(workspace, encoding):
    workspace.home.mkdir()
    text = 'port = 1\nlog_level = "error"\n[[folders]]\npath = "in"\n'
    (workspace.home / "tqml.toml").write_text(text, encoding, newline="\r\n")

    settings = load_settings(workspace, port=2, host=None)

    assert (settings.host, settings.port, settings.log_level) == ("127.0.0.1", 2, "error")
    assert settings.folders[0].path == workspace.home / "in"


def test_what_cannot_work_is_refused_at_the_start(run, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in run("serve", "--port", taken.getsockname()[1]).stderr
    assert "tqml tokens create" in run("serve", "--host", "0.0.0.0", "--port", 0).stderr
    assert "no such folder" in run("serve", "--watch", tmp_path / "absent").stderr
    assert "holds the workspace" in run("serve", "--watch", tmp_path).stderr


def test_the_example_shows_every_setting_and_holds_when_all_are_switched_on(workspace, tmp_path):
    text = re.sub(r"(?m)^#(?=\S)", "", (SERVING / "tqml.toml").read_text())
    (tmp_path / "all.toml").write_text(text)

    assert set(tomllib.loads(text)) == set(Settings.model_fields)
    assert load_settings(workspace, tmp_path / "all.toml").controllers
    assert load_settings(workspace, SERVING / "tqml.toml") == Settings()


def test_the_unit_the_image_and_the_compose_file_use_flags_that_exist(run):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(SERVING / "tqml.service")
    image = re.search(r"(?m)^CMD (.*)", (SERVING / "Dockerfile").read_text())[1]
    compose = yaml.safe_load((SERVING / "compose.yaml").read_text())

    for words in (shlex.split(unit["Service"]["ExecStart"])[1:], yaml.safe_load(image)):
        assert words[0] == "serve" and run(*words, "--help").exit_code == 0
    build = compose["services"]["tqml"]["build"]
    assert (SERVING / build["context"] / build["dockerfile"]).is_file()
