"""The service behind a reverse proxy, under a path prefix and TLS."""

import re
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from tests.service.line import body, detail
from tqml.service import workbench
from tqml.service.app import create_app
from tqml.service.dependencies import Service
from tqml.service.settings import Settings
from tqml.store.database import Store
from tqml.store.tokens import create_token

FORWARDED = {
    "X-Forwarded-Prefix": "/plant/tqml/",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "proxy.example:8443",
}
ADDRESS = re.compile(r'(?:href|src|action|data-api|data-then)="([^"#]+)"')


@pytest.fixture
def token(workspace):
    with closing(Store(workspace)) as store:
        return create_token(store, "dana", "engineer")


def client_at(peer, workspace, headers):
    app = create_app(Service.build(workspace, Settings(require_tokens=True)))
    return TestClient(app, headers=headers, client=(peer, 50000), follow_redirects=False)


def test_templates_and_scripts_build_every_address_with_link():
    folder = Path(workbench.__file__).parent
    bare = re.compile(r"""(?<!link\()(?<!== )(?<=[=(\s])["'`]/(?:[a-z]|"[ >])""")
    found = [
        f"{file.name}: {line.strip()}"
        for file in [*folder.glob("templates/**/*.html"), *folder.glob("static/*.js")]
        for line in file.read_text("utf-8").splitlines()
        if bare.search(line)
    ]
    assert not found


def test_every_address_that_the_service_gives_has_the_prefix(workspace, token):
    with client_at("127.0.0.1", workspace, FORWARDED | {"Accept": "text/html"}) as http:
        asked = http.get("/curves?joint=lamp").headers["location"]
        assert asked == "/plant/tqml/sign-in?next=%2Fplant%2Ftqml%2Fcurves%3Fjoint%3Dlamp"
        origin = {"Origin": "https://proxy.example:8443"}
        signed = http.post(asked, data={"token": token}, headers=origin)
        assert signed.headers["location"] == "/plant/tqml/curves?joint=lamp"
        assert {"Path=/plant/tqml/", "Secure"} < set(signed.headers["set-cookie"].split("; "))

        http.headers["Authorization"] = f"Bearer {token}"
        assert "https://proxy.example:8443/plant/tqml/v1/verdicts" in http.get("/").text
        http.post("/v1/batches", json=[body("1"), body("2", 1)]).raise_for_status()
        assert http.get("/v1/verdicts?limit=1").json()["next"].startswith("/plant/tqml/v1/")
        for page in ("/", "/curves", "/curves/1", "/review", "/joint", "/docs"):
            addresses = ADDRESS.findall(http.get(page).raise_for_status().text)
            assert {address[:12] for address in addresses} == {"/plant/tqml/"}, page
        assert detail(http.get("/v1/verdicts", headers={"X-Forwarded-Prefix": "//a.b"}), 400)


def test_only_a_trusted_proxy_is_believed(workspace, token):
    with client_at("127.0.0.9", workspace, FORWARDED | {"Accept": "text/html"}) as http:
        assert http.get("/").headers["location"] == "/sign-in?next=%2F"
