"""What each release stored still opens, and what it offered still works. All curves are simulated.

`make_sample` says how a sample is made.
"""

import json
import shutil
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pytest

import tqml
from tests.releases import surface
from tests.releases.make_sample import (
    CHOSEN,
    GENERAL,
    LABELLED,
    UNREADABLE,
    command,
    judged,
    names,
    serving,
    unpack,
)
from tqml.joint import Joint
from tqml.judging import judge
from tqml.registry.package import Package
from tqml.simulation import simulate
from tqml.store.database import Store
from tqml.store.joints import load_joint
from tqml.workflows.training.kinds import load_choices
from tqml.workspace import Workspace

HERE = Path(__file__).parent
_USERS_TABLES = {
    *("curves", "labels", "events", "tokens", "unreadable", "missed_results"),
    *("curve_terms", "earlier_verdicts", "actions", "curve_actions", "plans"),
}
_DETAILED = 15  # results that a failure explains; it only counts the others


class Correction(NamedTuple):
    """A result that a release got wrong, and that is no longer compared. Patterns take ``*``."""

    release: str
    curves: str  # one or more of preset/true label/form/number, as in "*/yielded/no_angle/*"
    result: str  # MEASURED, a feature, "verdict", "defect", "anomaly", "general" and so on
    reason: str


# Features, and the scores and estimates made from them; never whether a curve is flagged.
MEASURED = "measured"
CORRECTIONS = [
    Correction(
        "0.1.0",
        "plastic/cross_*/plain/0 bolt/cross_*/no_*/0 soft/cross_*/negative/1",
        MEASURED,
        "The screw cut a second thread and then seated. The last rise counts, not the highest.",
    ),
    Correction(
        "0.1.0",
        "plastic/cross_threading/no_time/1 yield/cross_threading/n*/1 yield/cross_*/no_angle/0",
        MEASURED,
        "A rise from the record's start is a final rise. It was measured as a rundown.",
    ),
    Correction(
        "0.1.0",
        "*/already_tightened/no_angle/* yield/stripped_thread/no_angle/1",
        MEASURED,
        "Against time, a steady fall to rest is the release. It was measured as the joint's.",
    ),
    Correction(
        "0.1.0",
        "plastic/reused_thread/no_angle/0 */no_seating/no_angle/* angle/bit_slip/no_angle/0",
        MEASURED,
        "Against time, a quick fall to rest and back is a pause, and is left out of the rundown.",
    ),
    Correction(
        "0.1.0",
        "yield/no_seating/*/1 angle/bit_slip/negative/1 yield/bit_slip/n*",
        MEASURED,
        "A rough curve is shut off at its last top, and a last tooth of noise is no seating.",
    ),
    Correction(
        "0.1.0",
        "soft/bit_slip/plain/1",
        "clamping_torque_nm",
        "It is measured to the top of the final rise, not to a higher sample before it.",
    ),
    Correction(
        "0.1.0",
        "bolt/already_tightened/* bolt/no_seating/* bolt/stripped_thread/*",
        "anomaly",
        "The joint 'timed' reads these against time, where the corrections above hold too.",
    ),
    Correction(
        "0.1.0",
        "*/cross_threading/* */no_angle/*",
        "general",
        "Untrained, a defect is not named if a soft joint, a last step or a change of speed would "
        "look the same. Fewer of these are caught, and far fewer good runs of other tools flagged.",
    ),
]

SAME_SHARE = 0.99  # of a model's curves: one that lies on a threshold may cross it
# A feature or an estimate may move by a share of its value, and for values near zero by a share
# of its median size in the preset. Both are well below the scatter between good tightenings.
FEATURE_TOLERANCE, ESTIMATE_TOLERANCE, NEAR_ZERO = 0.01, 0.001, 0.001
SCORE_TOLERANCE = 0.05  # of the anomaly score and of a label's probability
# How far a new general model's share of right answers may fall: about one standard error.
GENERAL_MARGIN = 0.02


class Sample:
    """A release's sample, unpacked far from where it was made."""

    def __init__(self, path, folder):
        self.release, self.folder = path.stem, folder
        unpack(path, folder)
        self.names = json.loads(path.with_suffix(".json").read_bytes())
        self.expected = json.loads((folder / "expected.json").read_bytes())
        self.then = self.expected["verdicts"]
        self.curves = list(tqml.read_curves(folder / "curves.jsonl"))
        home = self.copy(folder / "judging")
        shutil.rmtree(home / "champions")  # so that the models come from MLflow's store
        self.now = {joint: judged(home, self.curves, joint) for joint in self.then}

    def copy(self, home):
        return shutil.copytree(self.folder / "workspace", home)

    def is_corrected(self, curve, result):
        names = {result} if result in ("verdict", "defect", "general") else {result, MEASURED}
        return any(
            c.release == self.release
            and any(fnmatchcase(curve, pattern) for pattern in c.curves.split())
            and any(fnmatchcase(name, c.result) for name in names)
            for c in CORRECTIONS
        )

    def compare(self, what, then, now, is_same, share=1.0):
        """Take values by curve and result. Return a line for each result that too many lost."""
        changes = defaultdict(list)
        for curve, results in then.items():
            for result, old in results.items():
                new = now[curve].get(result)
                if old == new or self.is_corrected(curve, result):
                    continue
                if old is None or new is None or not is_same(curve, result, old, new):
                    changes[result].append((curve, old, new))
        lost = [item for item in changes.items() if len(item[1]) > (1 - share) * len(then)]
        lost.sort(key=lambda item: -len(item[1]))
        lines = [
            f"{what}: {result} differs on {len(found)} of {len(then)} curves. {_summary(found)}"
            for result, found in lost[:_DETAILED]
        ]
        if rest := lost[_DETAILED:]:
            lines.append("Also: " + ", ".join(f"{result} {len(found)}" for result, found in rest))
        return lines

    def compare_verdicts(self, joint, pick, is_same=lambda *_: False):
        then, now = ({c: pick(v) for c, v in side[joint].items()} for side in (self.then, self.now))
        return self.compare(joint, then, now, is_same, SAME_SHARE)


def _summary(changes):
    def size(change):
        _, old, new = change
        are_numbers = isinstance(old, float) and isinstance(new, float)
        return abs(new - old) / max(abs(old), abs(new)) if are_numbers else 1.0

    parts = zip(*(curve.split("/")[:3] for curve, _, _ in changes), strict=True)
    groups = (", ".join(f"{k} {n}" for k, n in Counter(part).most_common(5)) for part in parts)
    worst = (f"{c} {old} -> {new}" for c, old, new in sorted(changes, key=size, reverse=True)[:3])
    typical = median(map(size, changes))
    return f"Median change {typical:.1%}.\n    {' | '.join(groups)}\n    {'; '.join(worst)}"


def _refuse(lines):
    if lines := list(lines):
        pytest.fail("\n".join(lines), pytrace=False)


def _part_of(now, then):
    """Return ``now`` without the fields that were added since ``then``."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: _part_of(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(_part_of, now, then))
    return now


def _rows(home):
    with closing(sqlite3.connect(home / "tqml.db")) as database:
        database.row_factory = sqlite3.Row
        tables = {t for (t,) in database.execute("SELECT name FROM sqlite_master")} & _USERS_TABLES
        return {
            t: list(map(dict, database.execute(f"SELECT * FROM {t} ORDER BY 1, 2"))) for t in tables
        }


@pytest.fixture(scope="module", params=sorted(HERE.glob("*.zip")), ids=lambda path: path.stem)
def sample(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:  # the `workspace` fixture comes too late
        monkeypatch.delenv("TQML_DATABASE_URL", raising=False)
        monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
        return Sample(request.param, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def service(sample):
    with serving(sample.copy(sample.folder / "served")) as running:
        running.http.headers["Authorization"] = f"Bearer {sample.expected['token']}"
        yield running


def test_the_old_token_reads_what_was_stored(sample, service):
    for path, then in sample.expected["answers"].items():
        assert _part_of(service.http.get(path).json(), then) == then, path
    assert service.http.get("/v1/unreadable/1").content == UNREADABLE
    assert (
        service.http.get("/v1/verdicts", headers={"Authorization": "Bearer x"}).status_code == 401
    )


def test_a_retry_gets_the_old_verdict(sample, service):
    stored = sample.expected["answers"]["/v1/verdicts?limit=1000"]["items"]
    posted = sample.expected["posted"]
    for body, item in zip(posted, stored[::-1][: len(posted)], strict=True):
        answer = service.http.post("/v1/verdicts", json=body).json()
        assert _part_of(answer, item["verdict"]) == item["verdict"]
    assert len(_rows(service.home)["curves"]) == len(stored)


def test_every_name_still_works(sample, service):
    _refuse(surface.breaks(sample.names, names(service.home, service.http, sample.curves)))
    for route in sample.names["unlisted routes"]:
        method, path = route.split()
        body = UNREADABLE if method == "POST" else None
        assert service.http.request(method, path, content=body).status_code < 400, route


@pytest.mark.parametrize("source", ["workspace", "backup"])
def test_rows_joints_and_champions_come_back_whole(sample, workspace, source):
    home = workspace.home
    if source == "backup":
        command(
            home, "store", "restore", shutil.copytree(sample.folder / source, home.parent / "b")
        )
    else:
        sample.copy(home)
    with closing(Store(Workspace.at(home))) as store:
        for key, body in enumerate(sample.expected["posted"], 1):
            assert store.curve(key).to_dict() == body
            assert store.get(key).verdict.id == body["id"]
    then = _rows(sample.folder / "workspace")
    assert all(then.values())
    assert _part_of(_rows(home), then) == then
    joint = load_joint(workspace, LABELLED)
    assert joint.limits and joint.calibration
    if sample.release != "0.1.0":
        assert load_joint(workspace, "shear").intent == "break_off"
        assert [choice.name for choice in load_choices(workspace, CHOSEN)] == ["usual"]
    shutil.rmtree(home / "champions", ignore_errors=True)
    _assert_champions_judge(sample, home)


def test_the_kept_champions_judge_without_mlflow(sample, workspace):
    (sample.copy(workspace.home) / "mlflow.db").unlink()
    _assert_champions_judge(sample, workspace.home)


def _assert_champions_judge(sample, home):
    for joint in sample.then.keys() - {GENERAL}:
        name, then = next(iter(sample.then[joint].items()))
        now = judged(home, [curve for curve in sample.curves if curve.id == name], joint)[name]
        assert _part_of(now["model"], then["model"]) == then["model"]
        assert now == sample.now[joint][name]


def test_mlflow_lists_and_loads_the_moved_models(sample, workspace):
    import mlflow

    home = sample.copy(workspace.home)
    listed = command(home, "models", "list", "--joint", LABELLED, "--json").splitlines()
    assert [json.loads(line)["version"] for line in listed] == ["2", "1"]
    client = mlflow.MlflowClient(workspace.tracking_uri, workspace.tracking_uri)
    source = client.get_model_version_by_alias(LABELLED, "champion").source
    assert source.startswith(home.as_uri())
    curve = next(curve for curve in sample.curves if curve.id in sample.then[LABELLED])
    answers = mlflow.pyfunc.load_model(source).predict([curve.to_dict()])
    assert answers == [sample.now[LABELLED][curve.id]]
    packages = [Package.load(path.parent) for path in home.glob("artifacts/**/package.json")]
    assert packages and all(package.reference for package in packages)


def test_a_baseline_that_saw_no_clamping_in_last_steps_gives_way_to_the_general_model(sample):
    if sample.release != "0.1.0":
        pytest.skip("only 0.1.0 misread records that start under load")
    paths = sorted(sample.folder.glob(f"workspace/artifacts/{LABELLED}-*/**/package.json"))
    model = replace(Package.load(paths[0].parent).model, supervised=None)
    usual = {name: u for name, u in model.baseline.usual.items() if name != "clamping_share"}
    misread = replace(model, baseline=replace(model.baseline, usual=usual))
    ((last_step, _),) = simulate("last-step", 1)

    assert judge(last_step, Joint(LABELLED), model).verdict != "ok"
    verdict = judge(last_step, Joint(LABELLED), misread)
    assert verdict.verdict == "ok" and "Train the joint again" in " ".join(verdict.notes)


def test_features_stay(sample):
    then, sizes = sample.expected["features"], defaultdict(list)
    for curve, features in then.items():
        for name, value in features.items():
            sizes[curve.partition("/")[0], name] += [] if value is None else [abs(value)]
    usual = {key: median(values) for key, values in sizes.items() if values}

    def is_same(curve, name, old, new):
        floor = NEAR_ZERO * usual[curve.partition("/")[0], name]
        return abs(new - old) <= FEATURE_TOLERANCE * abs(old) + floor

    now = {curve: verdict["features"] for curve, verdict in sample.now[GENERAL].items()}
    _refuse(sample.compare("features", then, now, is_same))


def _outcome(verdict):
    return {"verdict": verdict["verdict"], "defect": (verdict["defect"] or {}).get("name")}


def test_joint_models_flag_the_same_curves(sample):
    def flag(verdict):  # the general model has a say in the defect, and so in suspect or nok
        return {"verdict": "ok" if verdict["verdict"] == "ok" else "flagged"}

    joints = sorted(sample.then.keys() - {GENERAL})
    pick = _outcome if _has_same_general_model(sample) else flag
    _refuse(line for joint in joints for line in sample.compare_verdicts(joint, pick))


def test_scores_and_labels_stay(sample):
    def pick(verdict):
        label = verdict["label"] or {}
        return {
            "anomaly": (verdict["anomaly"] or {}).get("score"),
            "label": label.get("name"),
        } | {f"label.{name}": p for name, p in label.get("probabilities", {}).items()}

    def is_same(curve, result, old, new):
        return result != "label" and abs(new - old) <= SCORE_TOLERANCE

    assert any(verdict["label"] for verdict in sample.then[LABELLED].values())
    joints = sorted(sample.then.keys() - {GENERAL})
    _refuse(line for joint in joints for line in sample.compare_verdicts(joint, pick, is_same))


def test_estimates_stay(sample):
    def values(verdict):
        return {
            f"estimates.{name}": estimate and [estimate[end] for end in ("value", "low", "high")]
            for name, estimate in verdict["estimates"].items()
        }

    def is_same(curve, result, old, new):
        return new == pytest.approx(old, rel=ESTIMATE_TOLERANCE)

    # A clamp force is withheld for some defects, so it comes and goes with the defect's name.
    now = sample.now[LABELLED]
    then = {
        curve: values(verdict)
        for curve, verdict in sample.then[LABELLED].items()
        if _outcome(verdict)["defect"] == _outcome(now[curve])["defect"]
    }
    for name in ("estimates.mu", "estimates.clamp_force_n"):
        assert any(estimates.get(name) for estimates in then.values())
    now = {curve: values(verdict) for curve, verdict in now.items()}
    _refuse(sample.compare(LABELLED, then, now, is_same, SAME_SHARE))


def _has_same_general_model(sample):
    then, now = (next(iter(side[GENERAL].values()))["model"] for side in (sample.then, sample.now))
    return then["version"] == now["version"]


def test_the_general_model_is_the_same_or_as_good(sample):
    def shares_right(verdicts):
        right = defaultdict(list)
        for curve, verdict in verdicts.items():
            truth, said = curve.split("/")[1], _outcome(verdict)
            if truth == "ok":
                right["good curves passed"].append(said["verdict"] == "ok")
            elif not sample.is_corrected(curve, "general"):
                right["defects flagged"].append(said["verdict"] != "ok")
                right["defects named"].append(said["defect"] == truth)
        return {what: sum(hits) / len(hits) for what, hits in right.items()}

    if _has_same_general_model(sample):
        _refuse(sample.compare_verdicts(GENERAL, _outcome))
    then, now = shares_right(sample.then[GENERAL]), shares_right(sample.now[GENERAL])
    _refuse(
        f"{what}: {now[what]:.1%}, and {share:.1%} in {sample.release}"
        for what, share in then.items()
        if now[what] < share - GENERAL_MARGIN
    )


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        ({"a": "position 0 = 1", "b": "position 1 = 2", "c": "position 2 = 3"}, False),
        ({"a": "position 0"}, True),
        ({"a": "position 0", "b": "position 1"}, True),
        ({"a": "position 0", "b": "position 1 = 5"}, True),
        ({"b": "position 0 = 2", "a": "position 1 = 1"}, True),
        ({"a": "position 0", "b": "position 1 = 2", "c": "keyword-only"}, True),
    ],
)
def test_a_call_may_only_grow(now, is_break):
    then = {"a": "position 0", "b": "position 1 = 2"}
    assert (
        any(surface.breaks(*({"calls": {"f": c}, "fields": {}} for c in (then, now)))) == is_break
    )
