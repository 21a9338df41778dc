import json
import sys
from pathlib import Path

import pytest

from tests.servers import wait_until
from tests.service.line import CURVES, body, open_client, stored_ids
from tqml.connectors.folder import PUT_AWAY_S, STALL_S, FolderSettings, WatchedFolder
from tqml.errors import UnavailableError
from tqml.workflows.verdicts.ingest import Ingest

ROWS = zip(CURVES[0]["angle_deg"], CURVES[0]["torque_nm"], strict=True)
CSV = "angle_deg,torque_nm\n" + "".join(f"{angle},{torque}\n" for angle, torque in ROWS)
HALF = CSV.index("\n", len(CSV) // 2) + 1


class Watch:
    """A watched folder with a clock that the test moves."""

    def __init__(self, path, workspace):
        self.path, self.ingest, self._now_s = path, Ingest(workspace), 0.0
        self.restart()

    def restart(self, **settings):
        settings = FolderSettings(path=self.path, **settings)
        self._folder = WatchedFolder(settings, self.ingest, lambda: self._now_s)

    def poll(self, *waits_s):
        """Look at once and after each wait; return the ids of all stored curves."""
        for wait_s in (0, *waits_s):
            self._now_s += wait_s
            self._folder.poll()
        return [stored.curve.id for stored in self.ingest.store.stream()]

    def files(self):
        """Return each file's top folder or own name, and its name."""
        found = (path.relative_to(self.path) for path in self.path.rglob("*") if path.is_file())
        return sorted((path.parts[0], path.name) for path in found)


@pytest.fixture
def watch(tmp_path, workspace):
    (tmp_path / "ftp").mkdir()
    return Watch(tmp_path / "ftp", workspace)


def test_half_written_json_is_judged_when_it_is_whole_however_long_it_stalled(watch):
    file, text = watch.path / "a.json", json.dumps(body("a"))
    file.write_text(text[:500])
    assert watch.poll(10, 300) == []

    file.write_text(text)

    assert watch.poll() == watch.poll(10, PUT_AWAY_S) == ["a"]
    assert watch.files() == [("judged", "a.json")] and watch.ingest.store.unreadable() == []


def test_half_a_table_is_not_taken_for_a_curve(watch):
    (watch.path / "a.csv").write_text(CSV[:HALF])
    assert watch.poll(4) == []

    (watch.path / "a.csv").write_text(CSV)

    assert watch.poll(4) == [] and watch.poll(1) == ["a.csv"]
    assert len(watch.ingest.store.curve(1)) == len(CURVES[0]["torque_nm"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_an_upload_that_stalls_with_its_file_open_is_waited_for(watch):
    with (watch.path / "a.csv").open("w") as upload:
        print(CSV[:HALF], end="", file=upload, flush=True)
        assert watch.poll(STALL_S - 1) == []
        upload.write(CSV[HALF:])

    assert watch.poll(5) == ["a.csv"]


def test_restarts_double_nothing_and_a_used_name_loses_nothing(watch):
    for which in (0, 1):
        (watch.path / "Cycle_1.json").write_text(json.dumps(body(None, which)))
        watch.poll()
        watch.restart()
        watch.poll(5, PUT_AWAY_S)

    assert watch.poll() == ["Cycle_1.json"] * 2
    assert watch.files() == [("judged", "Cycle_1-2.json"), ("judged", "Cycle_1.json")]


def test_a_bad_file_is_kept_and_holds_up_no_other(watch, caplog):
    (watch.path / "a.json").write_text('{"torque_nm": [1,')
    (watch.path / "channel 2").mkdir()
    (watch.path / "channel 2" / "b.json").write_text(json.dumps(body("b")))

    assert watch.poll(5, PUT_AWAY_S, PUT_AWAY_S) == ["b"]
    [kept] = watch.ingest.store.unreadable()
    assert "cut off" in kept.cause and "a.json" in caplog.text
    assert watch.files() == [("judged", "b.json"), ("unreadable", "a.json")]


def test_temporary_files_and_links_are_left_alone(watch, tmp_path):
    for path in (watch.path / "a.json.part", watch.path / ".b.json", tmp_path / "outside.json"):
        path.write_text(json.dumps(body()))
    (watch.path / "c.json").symlink_to(tmp_path / "outside.json")

    assert watch.poll(5, PUT_AWAY_S) == [] and len(list(watch.path.iterdir())) == 3


def test_files_wait_for_a_lost_database(watch, workspace, tmp_path):
    watch.poll()
    workspace.home.rename(tmp_path / "away")
    (watch.path / "a.json").write_text(json.dumps(body("a")))
    with pytest.raises(UnavailableError):
        watch.poll(5, PUT_AWAY_S)
    (tmp_path / "away").rename(workspace.home)

    assert watch.poll(PUT_AWAY_S) == ["a"]


def test_the_service_watches_with_the_folders_reading_options(workspace, tmp_path):
    folder = tmp_path / "mounted later"
    columns, units = {"torque": "M", "angle": "W"}, {"torque": "Nm", "angle": "deg"}
    settings = {"path": folder, "joint": "left", "settle_s": 0, "columns": columns, "units": units}
    with open_client(workspace, folders=[settings]) as http:
        assert "mounted later" in wait_until(lambda: http.get("/readyz").json()["warnings"])[0]
        folder.mkdir()
        (folder / "a.tmp").write_text(CSV.replace("angle_deg,torque_nm", "W,M"))
        (folder / "a.tmp").rename(folder / "a.csv")

        assert wait_until(lambda: stored_ids(http, joint="left")) == ["a.csv"]


def test_a_nok_without_a_graph_is_kept_and_the_settings_tag_and_name_it(watch):
    result = {"result": "NOK", "cycle": 7, "prg name": "M4", "id code": "A17"}
    result |= {"date": "2026-03-02 06:14:09", "tightening steps": [{"name": "1", "result": "NOK"}]}
    (watch.path / "a.json").write_text(json.dumps(result))
    settings = {"tags": {"line": "L2"}, "joint_pattern": "{line}-{program}"}
    watch.restart(**settings)
    watch.poll(5)
    watch.restart(**settings)
    watch.poll(5, PUT_AWAY_S)

    [stored] = watch.ingest.store.find()
    assert (stored.verdict.verdict, stored.verdict.part_id, stored.has_curve) == (
        "nok",
        "A17",
        False,
    )
    assert (stored.verdict.joint, stored.verdict.tags["line"]) == ("L2-M4", "L2")
    assert watch.files() == [("judged", "a.json")]


def test_what_windows_leaves_on_a_share_is_left_alone(watch):
    (watch.path / "$RECYCLE.BIN").mkdir()
    for name in ("Thumbs.db", "desktop.ini", "~$curves.xlsx", "$RECYCLE.BIN/a.json"):
        (watch.path / name).write_text(json.dumps(body()))
    before = watch.files()

    assert watch.poll(5, PUT_AWAY_S) == [] and watch.files() == before


def test_a_file_that_was_locked_is_put_away_later(watch, monkeypatch, caplog):
    def locked(*_):
        raise PermissionError(13, "used by another process")

    (watch.path / "a.json").write_text(json.dumps(body("a")))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", locked)
        watch.poll(5, PUT_AWAY_S, PUT_AWAY_S)

    assert watch.poll(2 * PUT_AWAY_S) == ["a"] and watch.files() == [("judged", "a.json")]
    assert caplog.text.count("used by another process") == 1


def test_a_nok_whose_judging_fails_is_stored_as_nok_once(watch, monkeypatch):
    monkeypatch.setattr(watch.ingest.judges, "judge", lambda curve: 1 / 0)
    (watch.path / "a.json").write_text(json.dumps(body("a", controller_result="nok")))

    watch.poll(10)
    watch.restart()
    watch.poll(10, PUT_AWAY_S)

    assert [stored.verdict.verdict for stored in watch.ingest.store.find()] == ["nok"]
