from contextlib import closing

from tests.service.line import body, detail, open_client, stored_ids
from tqml.store.database import Store
from tqml.store.joints import save_specification
from tqml.store.tokens import create_token


def test_a_line_may_ask_for_a_part_and_only_an_engineer_may_act(workspace):
    with closing(Store(workspace)) as store:
        line, engineer = (
            {"Authorization": f"Bearer {create_token(store, role, role)}"}
            for role in ("line", "engineer")
        )
    rework, part = {"action": "reworked", "why": "New screw"}, {"part_id": "A/17"}
    with open_client(workspace, require_tokens=True) as http:
        assert http.get("/v1/parts", params=part).status_code == 401
        http.headers.update(line)
        assert "no tightening" in detail(http.get("/v1/parts", params=part), 404)
        http.post("/v1/verdicts", json=body(**part, controller_result="nok"))
        found = http.get("/v1/parts", params=part).json()
        assert (found["verdict"], found["hold"], found["tightenings"][0]["id"]) == (
            "nok",
            True,
            "1",
        )
        for method, path in [
            ("POST", "/v1/parts/actions?part_id=A/17"),
            ("POST", "/v1/curves/1/actions"),
            ("POST", "/v1/alarms/1/acknowledgement"),
            ("POST", "/v1/judge-again"),
            ("POST", "/v1/joints/rename?joint=lamp"),
            ("PUT", "/v1/plans?name=a"),
            ("DELETE", "/v1/plans?name=a"),
            ("GET", "/v1/open"),
            ("GET", "/v1/export"),
        ]:
            assert http.request(method, path, json=rework).status_code == 403, path

        http.headers.update(engineer)
        assert http.get("/v1/open").json()["counts"] == {"nok": 1, "suspect": 0}
        assert http.post("/v1/parts/actions", params=part, json=rework).json()["who"] == "engineer"
        assert http.get("/v1/open").json()["tightenings"] == []
        assert not http.get("/v1/parts", params=part).json()["hold"]
        assert http.get("/v1/curves/1/actions").json()["items"][0]["why"] == "New screw"
        assert "New screw" in http.get("/v1/export?format=csv&verdict=nok").text
        http.put("/v1/plans?name=a", json={"joints": {"lamp": 2}})
        assert http.get("/v1/parts", params=part).json()["hold"]
        assert http.delete("/v1/plans?name=a").status_code == 204
        assert http.get("/v1/plans").json() == {"items": []}


def test_judged_again_the_new_verdict_counts_and_the_first_stays(workspace):
    with open_client(workspace) as http:
        first = http.post("/v1/verdicts", json=body(part_id="A", tags={"lot": "7"})).json()
        http.post("/v1/verdicts", json=body("2", 1))
        save_specification(workspace, "lamp", "[limits]\npeak_torque_nm = {max = 0.001}")

        done = http.post("/v1/judge-again?joint=lamp&limit=1").json()

        assert (done["judged"], done["changes"], done["after"]) == (1, {"ok to nok": 1}, 1)
        assert stored_ids(http, verdict="nok", tag="lot:7") == ["1"]
        assert http.get("/v1/parts?part_id=A").json()["verdict"] == "nok"
        assert http.get("/v1/verdicts?id=1").json()["items"][0]["first_verdict"] == first
        assert http.post("/v1/verdicts", json=body(part_id="A")).json() == first
        assert http.post("/v1/judge-again").json()["after"] is None
        [earlier] = http.get("/v1/curves/1/verdicts").json()["items"]  # no change, no entry
        assert (earlier["verdict"], earlier["replaced_by"]) == (first, "local")
        assert (
            http.post("/v1/joints/rename?joint=lamp", json={"name": "left"}).json()["curves"] == 2
        )
        assert http.get("/v1/verdicts/1?joint=left").json()["verdict"] == "nok"
