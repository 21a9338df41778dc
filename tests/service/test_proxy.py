"""The service behind a reverse proxy, under a path prefix and TLS."""

import os
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import sync_playwright

from tests import servers
from tests.servers import PATIENCE_S, free_port, make_certificate, wait_until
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


@pytest.fixture
def behind_nginx(workspace, token, tmp_path):
    """Yield the service's address behind the example configuration, and trust in it."""
    if not (nginx := shutil.which("nginx") or shutil.which("/usr/sbin/nginx")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("nginx is not installed")
    (workspace.home / "tqml.toml").write_text("require_tokens = true")
    trust, port = make_certificate(tmp_path), free_port()
    with servers.Service(workspace.home) as service:
        site = (Path(__file__).parents[2] / "serving" / "nginx.conf").read_text()
        site = site.replace("443", f"127.0.0.1:{port}").replace("/etc/tqml", str(tmp_path))
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (tmp_path / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {} "
            f"http {{ access_log off; {scratch}\n"
            f"{site.replace('http://127.0.0.1:8000', service.url)} }}"
        )
        with subprocess.Popen([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as proxy:
            try:
                wait_until(lambda: (tmp_path / "nginx.pid").exists() or proxy.poll())
                yield f"https://127.0.0.1:{port}/tqml", trust
            finally:
                proxy.terminate()


@pytest.mark.slow
def test_a_browser_and_a_line_work_through_nginx(behind_nginx, token):
    url, trust = behind_nginx
    bearer = {"Authorization": f"Bearer {token}"}
    with httpx.Client(headers=bearer, verify=trust, trust_env=False, timeout=PATIENCE_S) as line:
        assert f"{url}/v1/verdicts" in line.get(f"{url}/").text
        line.post(f"{url}/v1/batches", json=[body("1"), body("2", 1)]).raise_for_status()
        first = line.get(f"{url}/v1/verdicts?limit=1")
        assert line.get(first.url.join(first.json()["next"])).json()["items"][0]["key"] == 1
        if not (chromium := shutil.which("chromium")):
            pytest.skip("Chromium is not installed")
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium)
            page, answers = browser.new_page(ignore_https_errors=True), []
            page.set_default_timeout(1000 * PATIENCE_S)
            page.on("response", lambda answer: answers.append((answer.url, answer.status)))
            page.goto(f"{url}/curves/1")
            page.fill("[name=token]", token)
            page.press("[name=token]", "Enter")
            page.wait_for_selector(".js-plotly-plot")
            with page.expect_response(f"{url}/v1/curves/1/labels"):
                page.click("[data-label=ok]")
            page.goto(f"{url}/docs")
            page.wait_for_selector("[data-path='/v1/batches']")
            browser.close()
        assert line.get(f"{url}/v1/curves/1").json()["label"] == "ok"
    assert [(a, status) for a, status in answers if status >= 400 or not a.startswith(url)] == []
