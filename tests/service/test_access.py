"""The application is called in this process: no test listens on or reaches another address."""

import re

import pytest

from tests.servers import wait_until
from tests.service.line import body, detail, open_client, stored_ids
from tqml.service.api import examples
from tqml.service.http import limits

PARTS = ("get", "/v1/parts")


def bearer(run, role):
    return {
        "Authorization": f"Bearer {run('tokens', 'create', role, '--role', role).stdout.strip()}"
    }


def test_loopback_takes_nothing_that_another_site_makes_a_browser_send(workspace):
    foreign = [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example:8000"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:3000"},
        {"Origin": "null"},
        {"X-Forwarded-For": "127.0.0.2"},
    ]
    local = [{}, {"Host": "[::1]:8000"}, {"Host": "localhost:80", "Origin": "http://localhost:80"}]
    with open_client(workspace) as http:
        for headers in foreign:
            assert detail(http.post("/v1/verdicts", json=body(), headers=headers), 403)
            assert detail(http.get("/v1/verdicts", headers=headers), 403)
        assert detail(http.post("/v1/rexroth", headers={"Sec-Fetch-Site": "cross-site"}), 403)
        assert stored_ids(http) == []
        for headers in local:
            assert http.post("/v1/verdicts", json=body(), headers=headers).status_code == 200


@pytest.mark.parametrize("settings", [{"host": "0.0.0.0"}, {"require_tokens": True}])
def test_every_route_needs_a_token_and_a_line_may_only_post_curves_and_ask_for_parts(
    workspace, run, settings, monkeypatch
):
    monkeypatch.setattr(limits, "MAX_WRONG_TOKENS", 1000)
    line, engineer = bearer(run, "line"), bearer(run, "engineer")
    posting = ("/v1/verdicts", "/v1/batches", "/v1/rexroth")
    with open_client(workspace, **settings) as http:
        paths = http.get("/openapi.json").json()["paths"]
        routes = [(m, re.sub("{.*?}", "1", p)) for p in paths if "/v1/" in p for m in paths[p]]
        for method, path in routes:
            for headers in ({}, {"Authorization": "Bearer wrong"}):
                assert detail(http.request(method, path, headers=headers), 401), path
            if not (method == "post" and path.startswith(posting)) and (method, path) != PARTS:
                assert detail(http.request(method, path, headers=line), 403), path
        assert len(routes) > 8
        assert http.post("/v1/verdicts", json=body(), headers=line).status_code == 200
        assert http.post("/v1/batches", json=[body("2")], headers=engineer).status_code == 200
        assert http.get("/v1/verdicts/1", headers=engineer | {"Host": "tqml.example"}).is_success
        assert detail(http.get("/v1/verdicts/1", headers=engineer | {"Origin": "http://a.b"}), 403)
        assert [http.get(p).status_code for p in ("/healthz", "/readyz", "/metrics")] == [
            200,
            200,
            401,
        ]


def test_a_token_works_in_a_push_path_from_its_making_to_its_revoking(workspace, run):
    with open_client(workspace, require_tokens=True) as http:
        path = "/v1/rexroth/" + bearer(run, "line")["Authorization"].split()[1]

        assert http.post(path, json=examples.REXROTH).status_code == 200
        assert detail(http.post(path[:-1], json=examples.REXROTH), 401)
        run("tokens", "revoke", "line")
        assert wait_until(lambda: http.post(path, json=examples.REXROTH).status_code == 401)
