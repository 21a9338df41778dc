"""``tqml audit --learn``. The curves are simulated."""

from dataclasses import replace

import pytest

from tests.audits import contents, section, shift, table, words, write_files, write_lines
from tests.trained import hurry
from tqml import judging
from tqml.workflows.audit import audit, learning


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    hurry(monkeypatch)


def test_a_batch_alone_gives_kinds_and_verdicts_and_leaves_no_workspace(run, workspace, tmp_path):
    rework = shift(12, seed=2, defect="reused_thread", defect_rate=1, severity=0.9)
    curves = shift(70, defect_rate=0) + rework + shift(2, seed=3, joint="rare", defect_rate=0)
    out = tmp_path / "out"

    result = run("audit", write_lines(tmp_path / "a.jsonl", curves), "--learn", "--out", out)

    assert result.exit_code == 0 and "like reused thread: left out" in result.stdout
    assert not workspace.home.exists()
    rows = table(out / "verdicts.csv")
    assert sum(row["verdict"] != "ok" for row in rows[:70]) <= 4  # 1 % is asked
    assert all(row["verdict"] != "ok" for row in rows[70:82])
    assert [row["model_name"] for row in rows[81:]] == ["lamp", "general", "general"]
    assert "looks like reused thread" in words(section(out, "Kinds of curve"))
    assert 'class="left-out"' in section(out, "Kinds of curve")
    assert "joint rare: it could not be learned" in words(section(out, "Conclusion"))


def test_a_part_is_judged_by_a_model_that_saw_none_of_it(workspace, tmp_path, monkeypatch):
    curves = [replace(c, part_id=f"P{n % 10}") for n, c in enumerate(shift(60, defect_rate=0))]
    monkeypatch.setattr(learning, "SAMPLE_CURVES", 40)
    trainings, used, judge, train = [], {}, judging.judge, learning.train_model

    def training(sample, **how):
        trainings.append((sample, train(sample, **how)))
        return trainings[-1][1]

    def judging_by(curve, joint, model=None):
        used[curve.id] = model
        return judge(curve, joint, model)

    monkeypatch.setattr(learning, "train_model", training)
    monkeypatch.setattr(judging, "judge", judging_by)
    path = write_lines(tmp_path / "a.jsonl", curves)

    summary = audit(workspace, [path], tmp_path / "out", learn=True, workers=1)

    [(sample, trained)] = trainings
    assert (len(sample), summary.learned["lamp"].curves) == (40, 60)
    blind = {c.part_id: model.baseline for c, model in zip(sample, trained.unseen, strict=True)}
    assert len(blind) == 10 and trained.model.baseline not in blind.values()
    assert all(used[curve.id].baseline is blind[curve.part_id] for curve in curves)


def test_the_sample_does_not_depend_on_the_workers(workspace, tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "SAMPLE_CURVES", 32)
    folder = write_files(tmp_path / "in", 3 * shift(40))  # copies must not crowd it

    for workers in (1, 2):
        audit(workspace, [folder], tmp_path / str(workers), learn=True, workers=workers)

    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    assert "sample of 32 of its 120 curves" in (shown := words(section(tmp_path / "1", "Kinds")))
    assert "copies" not in shown
