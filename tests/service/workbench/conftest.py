"""One running service for the whole package. Each test keeps to joints of its own."""

import socket
from contextlib import closing
from dataclasses import replace

import httpx
import pytest

from tests.servers import PATIENCE_S, Service
from tqml.simulation import simulate
from tqml.store.database import Store
from tqml.store.tokens import create_token
from tqml.workspace import Workspace


class Plant:
    """A service that needs tokens, as Dana the engineer and station 1 of the line see it."""

    def __init__(self, service, workspace, tokens):
        self.url, self.workspace, self.tokens = service.url, workspace, tokens
        self.anyone = service.http
        self.engineer, self.line = (
            httpx.Client(
                base_url=service.url,
                headers={"Authorization": f"Bearer {tokens[role]}"},
                timeout=PATIENCE_S,
                trust_env=False,
            )
            for role in ("engineer", "line")
        )

    def post(self, joint, count, *, design="plastic", part_id=None, **how):
        """Post simulated curves, and return what is stored of them, oldest first."""
        runs = simulate(design, count, joint=joint, **how)
        curves = [replace(curve, part_id=part_id).to_dict() for curve, _ in runs]
        self.line.post("/v1/batches", json=curves).raise_for_status()
        return self.get("/v1/verdicts", joint=joint, limit=count)["items"][::-1]

    def get(self, path, **parameters):
        return self.engineer.get(path, params=parameters).raise_for_status().json()

    def page(self, path, **parameters):
        return self.engineer.get(path, params=parameters or None, headers={"Accept": "text/html"})


@pytest.fixture(scope="package")
def plant(tmp_path_factory):
    home = tmp_path_factory.mktemp("plant")
    workspace = Workspace(home, f"sqlite:///{home}/tqml.db", f"sqlite:///{home}/mlflow.db")
    with closing(Store(workspace)) as store:
        names = {"engineer": "dana", "line": "station-1"}
        tokens = {role: create_token(store, name, role) for role, name in names.items()}
    with socket.socket() as switched_off:  # bound and not listening, so it refuses
        switched_off.bind(("127.0.0.1", 0))
        (home / "tqml.toml").write_text(
            "require_tokens = true\n[[controllers]]\n"
            f'name = "spindle-7"\nhost = "127.0.0.1"\nport = {switched_off.getsockname()[1]}\n'
        )
        with Service(home) as service:
            plant = Plant(service, workspace, tokens)
            with closing(plant.engineer), closing(plant.line):
                yield plant
