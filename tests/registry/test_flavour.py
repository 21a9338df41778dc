"""The registered model, as MLflow's own users load it. The curves are simulated."""

import json
import shutil

import pandas as pd
import pytest

from tests.trained import JOINT, curves, objects, write
from tqml.errors import InputError
from tqml.registry.client import connect

CURVES = curves(12, seed=50, defect_rate=0.5)
BODIES = [curve.to_dict() for curve in CURVES]


@pytest.fixture
def load(trained, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", trained.tracking_uri)
    with connect(trained):
        import mlflow.pyfunc

    return lambda address=f"models:/{JOINT}@champion": mlflow.pyfunc.load_model(address)


@pytest.fixture
def judged(run, tmp_path):
    return lambda: objects(run("judge", write(tmp_path / "curves.jsonl", CURVES), "--json"))


def test_it_gives_the_verdicts_of_the_command_for_each_form_of_input(load, judged):
    model, expected = load(), judged()
    samples = pd.DataFrame({name: BODIES[0][name] for name in ("torque_nm", "angle_deg", "time_s")})

    assert len({verdict["verdict"] for verdict in expected}) > 1
    assert model.predict(BODIES) == model.predict(pd.DataFrame(BODIES)) == expected
    assert model.predict(BODIES[0]) == model.predict(CURVES[:1]) == expected[:1]
    assert model.predict(samples)[0]["features"] == expected[0]["features"]
    with pytest.raises(InputError, match="curve 2"):
        model.predict([BODIES[0], {"torque_nm": [1.0]}])


def test_it_answers_through_mlflows_scoring_server(load, judged):
    from mlflow.pyfunc.scoring_server import invocations

    model, expected = load(), judged()

    # MLflow itself refuses instances of unequal length.
    for form, count in (("inputs", 12), ("dataframe_records", 12), ("instances", 1)):
        answer = invocations(json.dumps({form: BODIES[:count]}), "application/json", model, None)
        assert json.loads(answer.response)["predictions"] == expected[:count], form


def test_it_follows_a_later_specification_and_works_away_from_its_workspace(
    load, judged, run, trained, tmp_path, monkeypatch
):
    before = judged()
    (tmp_path / "lamp.toml").write_text("[limits]\npeak_torque_nm = {max = 0.01}\n")
    assert run("joint", "set", JOINT, tmp_path / "lamp.toml").exit_code == 0
    after = judged()
    run_id = objects(run("models", "list", "--json"))[-1]["run_id"]
    [folder] = trained.home.glob(f"artifacts/*/{run_id}/artifacts/model")
    monkeypatch.delenv("TQML_HOME")

    assert load().predict(BODIES) == after != before
    assert load(str(shutil.copytree(folder, tmp_path / "elsewhere"))).predict(BODIES) == before
