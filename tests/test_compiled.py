"""The cache of compiled code, tried on a tiny package in new processes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tqml

SOURCES = {
    "__init__.py": "",
    "base.py": "STEP = 1\n",
    "limits.py": "from .base import STEP\nOFFSET = 10 * STEP\n",
    "unrelated.py": "",
    "inner.py": """
from tiny import (  # a module (not a name)
    limits,
)
from tqml.compiled import compiled
@compiled
def inner(x):
    return x + limits.OFFSET
""",
    "outer.py": """
from tiny.inner import inner
from tqml.compiled import compiled
@compiled
def outer(x):
    return 2 * inner(x)
""",
}
PROGRAM = """
import json, numba
from tiny.outer import outer
{before}
@numba.njit(cache=True)
def own():
    pass
print(json.dumps([outer(1), bool(outer.stats.cache_hits), own.stats.cache_path]))
"""


class Checkout:
    def __init__(self, folder, cache):
        self.folder, self.cache = folder, cache
        (folder / "tiny").mkdir(parents=True)
        for name, text in SOURCES.items():
            (folder / "tiny" / name).write_text(text)

    def edit(self, name, old, new):
        (self.folder / "tiny" / name).write_text(SOURCES[name].replace(old, new))

    def run(self, before=""):
        """Return the kernel's result, and whether it came from the cache."""
        (self.folder / "main.py").write_text(PROGRAM.format(before=before))
        env = os.environ | {
            "PYTHONPATH": str(Path(tqml.__file__).parents[1]),
            "NUMBA_CACHE_DIR": str(self.cache),
            "XDG_CACHE_HOME": str(self.cache),
        }
        command = [sys.executable, "-B", "main.py"]
        done = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        result, cached, self.users_cache = json.loads(done.stdout)
        self.stderr = done.stderr
        return result, cached


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    checkout = Checkout(folder, folder / "cache")
    assert checkout.run() == (22, False)
    return checkout


@pytest.fixture
def warm(first, tmp_path):
    """The same sources at another path, with a copy of the first one's cache."""
    return Checkout(tmp_path, shutil.copytree(first.cache, tmp_path / "cache"))


def test_the_first_use_says_once_why_it_waits(first):
    assert first.stderr.count("Compiling") == 1


def test_the_users_own_functions_stay_in_numbas_cache(first):
    assert Path(first.users_cache).parent == first.cache
    assert "tqml-kernels" not in first.users_cache


def test_equal_kernel_sources_share_their_code_in_silence(warm):
    warm.edit("unrelated.py", "", "X = 1")
    assert warm.run() == (22, True)
    assert warm.stderr == ""


@pytest.mark.parametrize(
    ("name", "old", "new", "result"), [("inner.py", "x +", "x -", -18), ("base.py", "1", "2", 42)]
)
def test_an_edit_to_a_called_function_or_a_far_constant_counts(warm, name, old, new, result):
    warm.edit(name, old, new)
    assert warm.run() == (result, False)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(warm, pattern):
    for file in warm.cache.rglob(pattern):
        content = file.read_bytes()
        file.write_bytes(content[:100] + bytes(100) + content[200:])
    assert warm.run() == (22, False)
    assert warm.run() == (22, True)


def test_a_full_disk_only_costs_time(tmp_path):
    pytest.importorskip("resource")
    checkout = Checkout(tmp_path, tmp_path / "cache")
    fill = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert checkout.run(before=fill) == (22, False)
    assert checkout.stderr.count("cannot be kept in") == 1


def test_no_writable_folder_only_costs_time(tmp_path):
    checkout = Checkout(tmp_path, tmp_path / "cache")
    for blocked in (checkout.cache, tmp_path / "tiny" / "__pycache__"):
        blocked.touch()  # unlike permissions, a file in the way also stops root
    assert checkout.run() == (22, False)
    assert "NUMBA_CACHE_DIR" in checkout.stderr


def test_only_our_own_unused_code_is_removed(warm):
    ours, users = warm.cache / "tqml-kernels", warm.cache / "users"
    users.mkdir()
    (old_inner,), (old_outer,) = ours.glob("inner-*"), ours.glob("outer-*")
    for folder in (users, old_inner, old_outer):
        os.utime(folder, (0, 0))
    warm.edit("outer.py", "2 *", "3 *")
    assert warm.run() == (33, False)
    assert [folder.exists() for folder in (users, old_inner, old_outer)] == [True, True, False]
