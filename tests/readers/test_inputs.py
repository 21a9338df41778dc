"""Folders, archives and limits."""

import gzip
import io
import pickle
import tarfile
import zipfile

import pytest

from tests.readers.samples import HEADER, assert_known, lines, own_json, read
from tqml.errors import InputError, TooLargeError
from tqml.readers import find_inputs, limits, read_curves, read_input, scan

FILES = {
    "a.json": own_json().encode(),
    "day/b.csv": f"{HEADER}\n{lines()}".encode(),
    "day/č.json.gz": gzip.compress(own_json().encode()),
    "labels.csv": b"file_name,label\na.json,ok\n",
    "README.txt": b"Curves of line 3",
    "__MACOSX/._a.json": b"\0\5\26\7",
    "license-plate.json": own_json().encode(),
}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(files, mode="w"):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(f"./{name}")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return file.getvalue()


PACKED = {
    "folder": FILES,
    "zip": {"x.zip": zipped(FILES)},
    "stored zip": {"x.zip": zipped(FILES, zipfile.ZIP_STORED)},
    "tar": {"x.tar": tarred(FILES)},
    "tar.gz": {"x.tgz": tarred(FILES, "w:gz")},
    "tar.xz": {"x.tar.xz": tarred(FILES, "w:xz")},
    "tar.gz in zip": {"x.zip": zipped({"inner.tgz": tarred(FILES, "w:gz")})},
}


def written(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("files", PACKED.values(), ids=PACKED)
def test_curves_are_found_and_what_is_left_out_is_told(tmp_path, files):
    notes = []
    found = list(scan([written(tmp_path / "in", files)], notify=notes.append))
    assert [curve.id for curve in found] == ["a.json", "b.csv", "č.json", "license-plate.json"]
    for curve in found:
        assert_known(curve)
    (left_out,) = (note.text for note in notes if "left out" in note.text)
    assert all(name in left_out for name in ("labels.csv", "README.txt", "__MACOSX"))


def test_a_zip_with_64_bit_sizes(tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    assert len(read_curves(written(tmp_path, {"x.zip": zipped(FILES)}) / "x.zip")) == 4


def test_labels_under_any_name_are_no_failed_curve(tmp_path):
    files = {"a.json": FILES["a.json"], "wear.csv": b"file_name,wear,usage,fold\na.json,ok,0,1\n"}
    notes = []
    assert [found.id for found in scan([written(tmp_path / "in", files)], notify=notes.append)] == [
        "a.json"
    ]
    assert "wear.csv" in str(notes[0])
    with pytest.raises(InputError, match="labels"):
        read_curves(tmp_path / "in" / "wear.csv")


def test_each_failure_is_yielded_and_the_rest_goes_on(tmp_path):
    folder = written(tmp_path / "in", {"a.json": b"", "b.json": FILES["a.json"]})
    (folder / "loop").symlink_to(folder)
    (folder / "z.json").symlink_to("nowhere")
    (tmp_path / "empty").mkdir()
    empty, curve, link, missing, nothing = scan([folder, tmp_path / "gone.csv", tmp_path / "empty"])
    assert curve.id == "b.json"
    assert [error.cause for error in (empty, link, missing, nothing)] == [
        "the file is empty",
        "it is a broken link or a special file",
        "no such file or folder",
        "it is empty or holds no curve files",
    ]


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: tarred(files, "w:gz")])
def test_a_cut_archive_is_never_taken_for_whole(tmp_path, pack):
    data = pack({f"{i}.json": own_json(id=str(i) * 9).encode() for i in range(40)})
    *_, last = scan([written(tmp_path, {"x": data[: len(data) // 1024 * 512]}) / "x"])
    assert "damaged or cut off" in last.cause


def test_a_damaged_member_spoils_only_itself():
    data = zipped({"a.json": own_json(id="a"), "b.json": own_json(id="b")}, zipfile.ZIP_STORED)
    (error, curve), _ = read(data.replace(b"25.25", b"25.26", 1), "x.zip")
    assert (error.source, curve.id) == ("x.zip/a.json", "b")
    assert "checksum" in error.cause


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_json_lines_split_into_inputs_that_stand_alone(tmp_path, pack):
    rows = [own_json(id=str(i)) for i in range(600)]
    rows[500] = "{broken"
    path = written(tmp_path, {"x.jsonl": pack("\r\n".join(rows).encode())}) / "x.jsonl"
    inputs = [pickle.loads(pickle.dumps(found.loaded())) for found in find_inputs([path])]
    path.unlink()
    found = [item for part in inputs for item in read_input(part)]
    assert len(inputs) > 2
    assert found.pop(500).source.endswith("x.jsonl, line 501")
    assert [curve.id for curve in found] == [str(i) for i in range(600) if i != 500]


@pytest.mark.parametrize(
    "data",
    [
        b"1,2\n" * 30_000,
        gzip.compress(b"1,2\n" * 30_000),
        zipped({"a.csv": b"1,2\n" * 30_000}),
        zipped({f"{i}.csv": b"0" * 90_000 for i in range(20)}),
        zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped(FILES)})})})}),
    ],
    ids=["file", "gzip", "member", "archive", "nesting"],
)
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, data):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    (error,) = scan([written(tmp_path, {"x": data}) / "x"])
    assert isinstance(error, TooLargeError)
