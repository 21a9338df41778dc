"""What a line sends, and the service in this process."""

from fastapi.testclient import TestClient

from tqml.service.app import create_app
from tqml.service.dependencies import Service
from tqml.service.settings import Settings
from tqml.simulation import simulate

CURVES = [made.curve.to_dict() for made in simulate("plastic", 4, seed=1, joint="lamp")]


def body(id="1", which=0, **changes):
    """Return a simulated curve as a line would post it."""
    return CURVES[which] | {"id": id} | changes


def open_client(workspace, **settings):
    return client_of(Service.build(workspace, Settings(**settings)))


def client_of(service):
    return TestClient(create_app(service), base_url="http://127.0.0.1")


def stored_ids(http, **filters):
    """Follow the pages to their end."""
    ids, page = [], http.get("/v1/verdicts", params={"limit": 1000} | filters).json()
    while True:
        ids += [item["verdict"]["id"] for item in page["items"]]
        if not page["next"]:
            return ids
        page = http.get(page["next"]).json()


def detail(response, status):
    """Return the cause that a problem document of this status names."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]
