"""Run tqml and the peers on folds of the real curves."""

import csv
import hashlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray

import tqml
from pipelines.benchmarks import accuracy_peers as peers
from tqml.curve import CHANNELS, Curve
from tqml.joint import Joint
from tqml.judging import judge
from tqml.learning.model import JointModel
from tqml.learning.training import train_model

Mask = NDArray[np.bool_]
Verdicts = list[dict[str, Any]]
_T = TypeVar("_T")


@dataclass(eq=False)
class Data:
    """A set's curves in the order of its labels file; ``data["wear"]`` is a column."""

    folder: Path
    padded_length: int

    def __post_init__(self) -> None:
        with (self.folder / "labels.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        self.columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        read = {curve.file_name: curve for curve in tqml.read_curves(self.folder / "curves.zip")}
        self.curves = [read[name] for name in self["file_name"]]

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    def take(self, chosen: Mask) -> list[Curve]:
        return [self.curves[i] for i in np.flatnonzero(chosen)]

    @cached_property
    def folds(self) -> NDArray[Any]:
        """The labels file's folds, else five stratified ones."""
        from sklearn.model_selection import StratifiedKFold

        if "fold" in self.columns:
            return self["fold"].astype(int)
        folds = np.empty(len(self.curves), int)
        splits = StratifiedKFold(5, shuffle=True, random_state=0).split(folds, self["label"])
        for fold, (_, held) in enumerate(splits):
            folds[held] = fold
        return folds


class Line(NamedTuple):
    what: str
    result: str
    peers: str = ""
    target: str = ""
    met: bool | None = None


Lines = Iterator[Line]


def share(flags: Mask) -> str:
    counts = f"{flags.sum():,} of {flags.size:,}"
    return counts if flags.size < 100 else f"{100 * flags.mean():.1f} % ({counts})"


class Ran(NamedTuple):
    output: bytes
    seconds: float
    processor_seconds: float
    peak_bytes: float


@dataclass(eq=False)
class Bench:
    datasets: Path
    scratch: Path
    folds: Sequence[int]
    workers: int
    peer_cache: Path | None
    with_rocket: bool = True
    _trained: dict[tuple[Any, ...], Path | JointModel] = field(default_factory=dict)

    @cached_property
    def screws(self) -> Data:
        return Data(self.datasets / "pyscrew-s01", 750)

    @cached_property
    def unfastening(self) -> Data:
        return Data(self.datasets / "unfastening", 824)  # its longest curve

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def run(self, home: Path, *words: object) -> Ran:
        """Run a command as a user would, and end the benchmark if it fails."""
        command = [sys.executable, "-m", "tqml", *map(str, words), "--home", str(home)]
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            began = time.perf_counter()
            process = subprocess.Popen(command, stdout=output, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            seconds = time.perf_counter() - began
            output.seek(0)
            errors.seek(0)
            if process.returncode:
                sys.exit(f"{' '.join(command)} failed:\n{errors.read().decode()}")
            worked = usage.ru_utime + usage.ru_stime
            return Ran(output.read(), seconds, worked, usage.ru_maxrss * 1024)

    def train(self, data: Data, chosen: Mask, *options: str) -> Path | JointModel:
        """Train on the chosen curves.

        With options, which get the labels file, return the workspace of `tqml train`. Without,
        return the model itself: starting the commands would take longer than their work.
        """
        key = (data.folder, chosen.tobytes(), options)
        if key not in self._trained:
            self._trained[key] = (
                self._workspace(data, chosen, options)
                if options
                else train_model(data.take(chosen)).model
            )
        return self._trained[key]

    def _workspace(self, data: Data, chosen: Mask, options: Sequence[str]) -> Path:
        home = self.new_folder()
        curves = _write(home / "train.jsonl", (c.to_dict() for c in data.take(chosen)))
        columns = {"id": np.array([curve.id for curve in data.curves])} | data.columns
        del columns["file_name"]
        with (labels := home / "labels.csv").open("w", newline="", encoding="utf-8") as file:
            rows = zip(*(column[chosen] for column in columns.values()), strict=True)
            csv.writer(file).writerows([columns, *rows])
        self.run(home, "train", curves, "--joint", "tested", *options, "--labels", labels)
        curves.unlink()
        return home

    def judge(self, curves: Sequence[Curve], by: Path | JointModel | None = None) -> Verdicts:
        """Judge the samples alone: no name, program or result of the controller goes along."""
        bare = [Curve(**{name: getattr(curve, name) for name in CHANNELS}) for curve in curves]
        if not isinstance(by, Path):
            return [judge(curve, Joint("tested"), by).to_dict() for curve in bare]
        path = _write(self.new_folder() / "test.jsonl", (curve.to_dict() for curve in bare))
        verdicts = self.judge_file(path, by)
        path.unlink()
        if len(verdicts) != len(curves):
            sys.exit(f"{len(curves)} curves got {len(verdicts)} verdicts")
        return verdicts

    def judge_file(self, path: Path, home: Path | None = None) -> Verdicts:
        ran = self.run(home or self.new_folder(), "judge", path, "--joint", "tested", "--json")
        return [orjson.loads(line) for line in ran.output.splitlines()]

    def tested(self, data: Data) -> Mask:
        return np.isin(data.folds, self.folds)

    def each_fold(self, work: Callable[[int], _T]) -> list[_T]:
        with ThreadPoolExecutor(self.workers) as pool:
            return list(pool.map(work, self.folds))

    def across(self, data: Data, work: Callable[[Mask], Iterable[Any]]) -> NDArray[Any]:
        """Call ``work`` with each fold's mask, and return its answers for the `tested` curves."""
        answers, folds = np.empty(len(data.curves), object), data.folds
        for fold, found in zip(self.folds, self.each_fold(lambda k: work(folds == k)), strict=True):
            answers[folds == fold] = list(found)
        return answers[self.tested(data)]

    def verdicts(self, data: Data, usable: Mask, *options: str) -> Verdicts:
        """Judge each fold by a model trained on the usable curves of the others."""

        def work(held: Mask) -> Verdicts:
            return self.judge(data.take(held), self.train(data, usable & ~held, *options))

        return list(self.across(data, work))

    def peer(
        self, name: str, data: Data, usable: Mask, answers: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """The same for a peer."""
        rows = peers.padded(data.curves, data.padded_length)

        def work(held: Mask) -> NDArray[Any]:
            taught = None if answers is None else answers[usable & ~held]
            return self.ask_peer(name, rows[usable & ~held], taught, rows[held])

        return np.array(self.across(data, work).tolist())

    def ask_peer(self, name: str, *arrays: NDArray[Any] | None) -> NDArray[Any]:
        if name == peers.ISOLATION:  # small and quick
            return peers.predict(name, *arrays)  # type: ignore[arg-type]
        if self.peer_cache is None:
            return apart(peers.predict, name, *arrays)
        digest = hashlib.sha256(Path(peers.__file__).read_bytes())
        digest.update(b"".join(a.tobytes() for a in arrays if a is not None))
        path = self.peer_cache / f"{name} {digest.hexdigest()[:16]}.npy"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, apart(peers.predict, name, *arrays))
        return np.asarray(np.load(path))


def apart(function: Callable[..., _T], *arguments: object) -> _T:
    """Call in a fresh process, so that a peer's memory is its own and no command inherits it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write(path: Path, curves: Iterable[dict[str, Any]]) -> Path:
    with path.open("wb") as file:
        file.writelines(orjson.dumps(curve) + b"\n" for curve in curves)
    return path
