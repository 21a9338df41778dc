"""Windows is imitated here, from what its documentation and SQLite's say."""

import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from tqml import files


def test_a_file_in_use_is_waited_for_and_then_named(tmp_path, monkeypatch):
    refusals, replace = [1, 2], Path.replace
    in_use = PermissionError(13, "Access is denied")
    in_use.winerror = 5

    def replace_when_free(draft, path):
        if refusals and refusals.pop():
            raise in_use
        replace(draft, path)

    monkeypatch.setattr(Path, "replace", replace_when_free)
    (tmp_path / "draft").write_text("new")
    files.replace_file(tmp_path / "draft", tmp_path / "file")
    assert (tmp_path / "file").read_text() == "new"

    refusals.append(1)
    monkeypatch.setattr(files, "_PATIENCE_S", -1)
    with pytest.raises(PermissionError, match=r"another program.*verdicts"):
        files.replace_file(tmp_path / "file", tmp_path / "verdicts.csv")


def test_sqlites_address_has_no_host_and_keeps_odd_names(tmp_path):
    share, drive = PureWindowsPath(r"\\nas\qa\a b.db"), PureWindowsPath(r"C:\qa\a.db")
    assert files.sqlite_uri(share, "ro") == "file:////nas/qa/a%20b.db?mode=ro"
    assert files.sqlite_uri(drive, "ro") == "file:///C:/qa/a.db?mode=ro"

    path = tmp_path / "Śruba 50%? #1.db"
    with closing(sqlite3.connect(files.sqlite_uri(path, "rwc"), uri=True)):
        assert path.exists()
