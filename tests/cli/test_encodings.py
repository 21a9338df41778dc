"""Redirected output, as Windows and a bare container give it."""

import json
import os
import subprocess
import sys

import pytest

from tests.service.line import body

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


def tqml(env, *words):
    command = [sys.executable, "-m", "tqml", *words]
    done = subprocess.run(command, env=os.environ | env, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "Śruba ねじ.json"
    path.write_text(json.dumps(body(None)))
    return path


@pytest.mark.parametrize(
    ("page", "name", "unit"),
    [("cp932", r"\u015aruba ねじ", "N*m"), ("cp1252", r"\u015aruba \u306d\u3058", "N·m")],
)
def test_what_a_code_page_lacks_is_spelled_out(file, page, name, unit):
    text = tqml({"PYTHONIOENCODING": page}, "inspect", file).decode(page)

    assert name in text and unit in text


def test_names_and_paths_stay_whole_in_an_ascii_locale(file):
    verdict = json.loads(tqml(ASCII_LOCALE, "judge", file, "--joint", "Śruba", "--json"))

    assert (verdict["id"], verdict["joint"]) == (file.name, "Śruba")
