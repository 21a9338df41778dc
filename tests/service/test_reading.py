from datetime import datetime, timedelta, timezone

from prometheus_client.parser import text_string_to_metric_families

from tests.service.line import body, detail, open_client, stored_ids
from tqml.service.http import metrics


def test_verdicts_are_found_by_joint_part_verdict_and_time(workspace):
    def curve(n):
        result = "nok" if n == 4 else "ok"
        return body(str(n), joint="ab"[n % 2], part_id=f"P{n // 2}", controller_result=result)

    with open_client(workspace) as http:
        http.post("/v1/batches", json=[curve(n) for n in range(4)])
        middle = datetime.now(timezone(timedelta(hours=2))).isoformat()
        http.post("/v1/batches", json=[curve(n) for n in range(4, 7)])

        assert stored_ids(http, limit=2) == list("6543210")
        assert stored_ids(http, limit=2, joint="a", after=0) == list("0246")
        assert stored_ids(http, part_id="P1") == list("32")
        assert stored_ids(http, verdict="nok") == ["4"]
        assert stored_ids(http, limit=1, since=middle) == list("654")
        assert stored_ids(http, until=middle, joint="b") == list("31")
        assert len(http.get(f"/v1/verdicts?since={middle}").json()["items"]) == 3  # a bare "+"
        assert stored_ids(http, since="2020-01-01", until="2020-01-02") == []
        assert "limit" in detail(http.get("/v1/verdicts?limit=1001"), 422)
        assert "since" in detail(http.get("/v1/verdicts?since=yesterday"), 422)


def test_pages_do_not_shift_when_curves_arrive(workspace):
    with open_client(workspace) as http:
        http.post("/v1/batches", json=[body(str(n)) for n in range(4)])
        first = http.get("/v1/verdicts?limit=2").json()
        http.post("/v1/verdicts", json=body("late"))
        second = http.get(first["next"]).json()

    assert [item["verdict"]["id"] for item in first["items"] + second["items"]] == list("3210")
    assert second["next"] is None


def test_an_id_that_joints_share_needs_the_joint(workspace):
    with open_client(workspace) as http:
        http.post("/v1/verdicts", json=body(joint="a"))
        assert http.get("/v1/verdicts/1").json()["joint"] == "a"
        http.post("/v1/verdicts", json=body(joint="b"))
        assert "?joint=" in detail(http.get("/v1/verdicts/1"), 409)


def test_metrics_count_curves_and_cap_the_labels_that_callers_choose(workspace, monkeypatch):
    monkeypatch.setattr(metrics, "MAX_JOINT_LABELS", 2)  # "default" is there from the start
    with open_client(workspace) as http:
        for joint in ('a"\\', 'a"\\', "b", "c"):
            http.post("/v1/verdicts", json=body(joint=joint, controller_result="nok"))
        http.post("/v1/rexroth/secret", content=b"{")
        text = http.get("/metrics").text

    values = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert values["tqml_verdicts_total", 'a"\\', "nok"] == 1
    assert values["tqml_verdicts_total", "(other)", "nok"] == 2
    assert values["tqml_requests_total", "/v1/verdicts", "200"] == 4
    assert values["tqml_request_seconds_count", "/v1/verdicts"] == 4
    for name in ("retries_total", "unreadable_total", "database_up"):
        assert values[f"tqml_{name}",] == 1
    assert "secret" not in text
