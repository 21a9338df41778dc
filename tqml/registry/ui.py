"""MLflow's own pages for the workspace's store."""

import os

from tqml.registry.client import connect, is_server
from tqml.registry.local import artifact_root
from tqml.workspace import Workspace, without_secrets

PORT = 5000


def address(workspace: Workspace, port: int = PORT) -> str:
    if is_server(workspace):
        return without_secrets(workspace.tracking_uri).rstrip("/")
    return f"http://127.0.0.1:{port}"


def serve(workspace: Workspace, port: int) -> None:
    """Run MLflow's server until it is stopped. It has no sign-in, so it stays on loopback."""
    with connect(workspace):  # makes the store, or mends one that was moved
        from mlflow.cli import server

    # In the environment, since an address may hold a password and arguments are public.
    os.environ["MLFLOW_BACKEND_STORE_URI"] = workspace.tracking_uri
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")  # idle processes
    options = {
        "host": "127.0.0.1",
        "port": port,
        "workers": 1,
        "artifacts-destination": artifact_root(workspace),
    }
    server.main([f"--{name}={value}" for name, value in options.items()], standalone_mode=False)
