"""Follow each page as a reader would: its blocks in order, in an empty folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pipelines import docs
from tqml.verdict import DEFECTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("models/**/*.md")]
BLOCK = re.compile(r"(<!-- not run: .+ -->\n)?```(sh|python)\n((?s:.*?))```")


def blocks(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(language, code) for skipped, language, code in found if not skipped]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_commands_of_a_page_work(page, tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    del env["TQML_HOME"]
    python = ""  # a Python block may go on from the one before
    for language, code in blocks(page):
        python += code if language == "python" else ""
        command = ["bash", "-eo", "pipefail", "-c", code]
        command = command if language == "sh" else [sys.executable, "-c", python]

        result = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600
        )

        assert result.returncode == 0, f"{code}\n{result.stdout}\n{result.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")

    assert [
        page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme
    ] == []


def test_every_feature_and_defect_is_documented():
    assert (docs.DOCS / "features.md").read_text("utf-8").endswith(docs.MARK + docs.feature_table())
    assert re.findall(r"^## (.*)", (docs.DOCS / "defects.md").read_text("utf-8"), re.M) == [
        *DEFECTS
    ]
