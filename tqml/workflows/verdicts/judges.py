"""Which model and specification judge a joint's curves, kept ready in memory."""

import logging
import os
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from tqml import judging
from tqml.curve import DEFAULT_JOINT, Curve, check_name
from tqml.errors import TqmlError, UnavailableError
from tqml.joint import Joint
from tqml.learning.baseline.band import Band
from tqml.learning.defects.general import GENERAL
from tqml.learning.drift.cusum import Reference
from tqml.learning.model import JointModel
from tqml.registry import champions, local
from tqml.registry.champions import Address
from tqml.registry.package import Package
from tqml.registry.versions import find_version
from tqml.store.joints import load_joint
from tqml.verdict import Verdict
from tqml.workspace import Workspace, file_key

if TYPE_CHECKING:
    from tqml.store.database import Store

log = logging.getLogger(__name__)

MAX_JOINTS = 1024
TRAINED_STATE = "trained joints"  # the run of each joint's champion
_FIRST_LOOK_S = 60.0  # includes MLflow's import on a busy machine
_RETRY_S = 30.0
_LIBRARY_REFRESH_S = 2.0
_MLFLOW = "mlflow"
_LOST = "lost models"
_GONE = "missing models"
_NAMED_JOINTS = 5


@dataclass(frozen=True, slots=True)
class Judge:
    """All that a verdict depends on beside the curve. Without a model, the general one judges.

    ``reference`` holds the features of the model's good curves, for drift.
    """

    joint: Joint
    model: JointModel | None = None
    reference: Reference | None = None

    def __call__(self, curve: Curve) -> Verdict:
        return judging.judge(curve, self.joint, self.model)

    @property
    def band(self) -> Band | None:
        return self.model.baseline.band if self.model and self.model.baseline else None


class Judges:
    """Each joint's champion with its present specification. Safe to share between threads."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._ready: dict[str, tuple[Judge, Address | None]] = {}
        self._champions: dict[str, Address] | None = None  # None until MLflow has answered
        self._gone: set[str] = set()  # trained joints of which not even a copy is left
        self._joint_files: dict[str, object] = {}
        self._refused: dict[str, tuple[Address, float]] = {}
        self._problems: dict[str, str] = {}
        self._has_looked = False
        self._loading = threading.Lock()
        self._refreshing = threading.Lock()

    @property
    def problems(self) -> dict[str, str]:
        """Return what keeps a joint from its champion or specification now, by subject."""
        return dict(self._problems)

    @property
    def unserved(self) -> list[str]:
        """Return the trained joints that the general model judges now."""
        trained = self._champions or {}
        bare = (name for name, (_, address) in list(self._ready.items()) if address is None)
        return sorted(self._gone | {name for name in bare if name in trained})

    def judge(self, curve: Curve) -> Verdict:
        return self.get(curve.joint or DEFAULT_JOINT)(curve)

    def get(self, joint_name: str, version: str | None = None) -> Judge:
        """Return the joint's judge. A named version, or ``general``, is that one or an error."""
        judge, address = self._ready.get(joint_name) or self._load(joint_name)
        if version is None or (address and address.version == version):
            return judge
        if version == GENERAL.name:
            return Judge(judge.joint)
        address = find_version(self.workspace, joint_name, version)
        return _judge(judge.joint, champions.load_version(self.workspace, address))

    def refresh(self) -> None:
        """Pick up new champions, specifications and calibrations. What fails stays as it was."""
        with self._refreshing:
            self._look()
            files = _joint_files(self.workspace)
            for name, (judge, address) in list(self._ready.items()):
                # Parsing hundreds of specifications every second would take much of a core.
                key = file_key(name)
                if files is None or self._joint_files.get(name) != files.get(key, []):
                    try:
                        judge = replace(judge, joint=load_joint(self.workspace, name))
                        self._joint_files[name] = None if files is None else files.get(key, [])
                        self._problems.pop(f"joint {name}", None)
                    except Exception as error:
                        self._joint_files.pop(name, None)
                        self._report(f"joint {name}", f"{error}; the specification before stays")
                if self._champions is not None and self._champions.get(name) != address:
                    if name not in self._champions:
                        judge, address = Judge(judge.joint), None
                    elif package := self._champion(self._champions[name]):
                        judge, address = _judge(judge.joint, package), self._champions[name]
                        log.info("version %s now judges %s", address.version, name)
                if self._champions is not None and self._champions.get(name) == address:
                    self._problems.pop(f"model {name}", None)
                with self._loading:
                    if name in self._ready:
                        self._ready[name] = judge, address
            # Fetch the others now: no first curve should wait for MLflow, which may be down then.
            for name, address in (self._champions or {}).items():
                if name not in self._ready:
                    copy = champions.kept(self.workspace, name)
                    if copy is None or copy[:3] != address[:3]:
                        self._champion(address)

    def load_all(self) -> None:
        """Load every champion now, so that no curve has to wait for one."""
        if not self._has_looked:
            self.refresh()
        known = self._champions
        kept = (address.joint for address in champions.all_kept(self.workspace.home))
        for name in list(kept if known is None else known)[:MAX_JOINTS]:
            if name not in self._ready and len(self._ready) < MAX_JOINTS:
                try:
                    self._load(name)
                    self._problems.pop(f"joint {name}", None)
                except TqmlError as error:
                    self._report(f"joint {name}", str(error))

    def check_against(self, store: "Store") -> None:
        """Record in the database which joints have a model, and report those that no longer do.

        The database may outlive the workspace, as on a new server or after half a restore.
        """
        from tqml.store.states import swap_state

        if (known := self._champions) is None or _MLFLOW in self._problems:
            return
        with suppress(UnavailableError):  # which has a report of its own
            before = store.state(TRAINED_STATE)
            missing = {name: run for name, run in (before or {}).items() if name not in known}
            retired = champions.known_runs(self.workspace, set(missing.values()))
            gone = {name: run for name, run in missing.items() if run not in retired}
            self._gone = set(gone)
            self._report_joints(
                _GONE,
                gone,
                "the general model judges {}, which had a model that is now missing; restore a "
                "backup with --models, train again, or accept it with `tqml models retire`",
            )
            now = gone | {name: found.run_id for name, found in known.items() if found.run_id}
            if now != (before or {}):
                swap_state(store, TRAINED_STATE, before, now)

    def _load(self, name: str) -> tuple[Judge, Address | None]:
        check_name(name, "joint")
        with self._loading:
            if name in self._ready:
                return self._ready[name]
            if not self._has_looked:
                # In a thread, because not every database driver gives up on a silent server.
                looking = threading.Thread(target=self._look, daemon=True)
                looking.start()
                looking.join(_FIRST_LOOK_S)
                if looking.is_alive():
                    self._has_looked = True
                    self._report(_MLFLOW, "MLflow does not answer; the last good models judge")
            joint = load_joint(self.workspace, name)
            address, package = self._best_model(name)
            if len(self._ready) >= MAX_JOINTS:  # names come from the line, so any number can
                bare = (key for key, (_, trained) in self._ready.items() if trained is None)
                del self._ready[dropped := next(bare, next(iter(self._ready)))]
                self._joint_files.pop(dropped, None)
            self._ready[name] = ready = _judge(joint, package), address
            return ready

    def _best_model(self, name: str) -> tuple[Address | None, Package | None]:
        """Return the champion, or failing that the last good model."""
        known = self._champions
        if known is not None:
            if name not in known:
                return None, None
            if package := self._champion(known[name]):
                return known[name], package
        if address := champions.kept(self.workspace, name):
            try:
                return address, champions.load_kept(self.workspace, address)
            except TqmlError as error:
                self._report(f"model {name}", f"{error}; the general model judges")
        return None, None

    def _look(self) -> None:
        try:
            found = champions.find_champions(self.workspace)
            lost = champions.find_lost(self.workspace, found)
            self._champions = lost | found
            self._problems.pop(_MLFLOW, None)
            self._report_joints(
                _LOST,
                lost,
                "MLflow has lost the models of {}; the last good ones judge until you restore a "
                "backup with --models or run `tqml models repair`",
            )
        except Exception as error:
            self._report(_MLFLOW, f"{error}; the last good models judge, else the general one")
        self._has_looked = True

    def _champion(self, address: Address) -> Package | None:
        name = address.joint
        refused, when = self._refused.get(name, (None, 0.0))
        if refused == address and time.monotonic() - when < _RETRY_S:
            return None
        try:
            package = champions.load_champion(self.workspace, address)
        except Exception as error:
            self._refused[name] = address, time.monotonic()
            self._report(f"model {name}", f"{error}; the last good model judges, else the general")
            return None
        self._problems.pop(f"model {name}", None)
        return package

    def _report_joints(self, subject: str, joints: Collection[str], problem: str) -> None:
        if not joints:
            self._problems.pop(subject, None)
            return
        more = f" and {len(joints) - _NAMED_JOINTS} more" if len(joints) > _NAMED_JOINTS else ""
        self._report(subject, problem.format(", ".join(sorted(joints)[:_NAMED_JOINTS]) + more))

    def _report(self, subject: str, problem: str) -> None:
        if self._problems.get(subject) != problem:
            self._problems[subject] = problem
            log.warning("%s", problem)


def _joint_files(workspace: Workspace) -> dict[str, list[tuple[str, int, int, int]]] | None:
    """Return, by file key, what changes when a joint's files do; None if that cannot be told."""
    found: dict[str, list[tuple[str, int, int, int]]] = {}
    try:
        for entry in sorted(os.scandir(workspace.home / "joints"), key=lambda entry: entry.name):
            facts = entry.stat()
            mark = entry.name, facts.st_ino, facts.st_size, facts.st_mtime_ns
            found.setdefault(entry.name.partition(".")[0], []).append(mark)
    except OSError:
        return None
    return found


def _judge(joint: Joint, package: Package | None) -> Judge:
    return Judge(joint, package.model, package.reference) if package else Judge(joint)


def judge(
    curve: Curve, *, joint: str | None = None, home: str | os.PathLike[str] | None = None
) -> Verdict:
    """Judge a curve as ``tqml judge`` does.

    ``joint`` overrides the curve's own; ``home`` is the workspace folder.
    """
    return _library(Workspace.at(home)).get(joint or curve.joint or DEFAULT_JOINT)(curve)


class _Library:
    """Judges for a program that has no background thread to refresh them."""

    def __init__(self, workspace: Workspace) -> None:
        self._judges = Judges(workspace)
        self._store_file = local.store_file(workspace)
        self._written_ns = self._last_write_ns()
        self._refreshed = time.monotonic()

    def get(self, name: str) -> Judge:
        written_ns = self._last_write_ns()
        patience_s = _RETRY_S if _MLFLOW in self._judges.problems else _LIBRARY_REFRESH_S
        if written_ns != self._written_ns or time.monotonic() - self._refreshed > patience_s:
            self._judges.refresh()
            self._written_ns, self._refreshed = written_ns, time.monotonic()
        return replace(self._judges.get(name), joint=load_joint(self._judges.workspace, name))

    def _last_write_ns(self) -> int | None:
        try:
            return self._store_file.stat().st_mtime_ns if self._store_file else None
        except OSError:
            return None


_library = lru_cache(maxsize=4)(_Library)
