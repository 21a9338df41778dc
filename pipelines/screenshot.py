"""Make the README's picture of the workbench, from simulated curves."""

import argparse
import io
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import uvicorn
from PIL import Image
from playwright.sync_api import Browser, sync_playwright

from tqml.service.app import create_app
from tqml.service.dependencies import Service
from tqml.simulation import simulate
from tqml.store.joints import save_specification
from tqml.workflows.training.train import train
from tqml.workflows.verdicts.ingest import Ingest
from tqml.workspace import Workspace

JOINT = "lamp-left"
_SPECIFICATION = Path(__file__).parents[1] / "models" / "polycarbonate-boss.toml"
# Chromium would otherwise call its maker's servers.
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def chromium() -> Iterator[Browser]:
    """Start the system's Chromium, headless."""
    if (path := shutil.which("chromium")) is None:
        raise SystemExit("chromium is not on PATH: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_OFFLINE)


def fill(workspace: Workspace) -> int:
    """Train a joint, store a few curves, and return the key of the one to show."""
    save_specification(workspace, JOINT, _SPECIFICATION.read_text("utf-8"))
    train(workspace, JOINT, [curve for curve, _ in simulate("plastic", 200, joint=JOINT)])
    runs = [
        *simulate("plastic", 12, seed=1, joint=JOINT),
        *simulate("plastic", 1, seed=2, joint=JOINT, defect="misalignment", severity=0.7),
    ]
    curves = [replace(c, id=f"simulated-{n}", part_id=f"A{n}") for n, (c, _) in enumerate(runs, 1)]
    ingest = Ingest(workspace)
    receipt = ingest.accept_all(curves)[-1]
    ingest.store.close()
    if isinstance(receipt, Exception):
        raise receipt
    return receipt.key


@contextmanager
def serving(workspace: Workspace) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(
            uvicorn.Config(create_app(Service.build(workspace)), log_level="warning")
        )
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            while thread.is_alive() and not server.started:
                time.sleep(0.05)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/workbench.png"))
    out = parser.parse_args().out
    with tempfile.TemporaryDirectory() as folder:
        # Not `Workspace.at`, which would follow the environment to a plant's own servers.
        home = Path(folder)
        workspace = Workspace(home, f"sqlite:///{home}/tqml.db", f"sqlite:///{home}/mlflow.db")
        key = fill(workspace)
        with serving(workspace) as url, chromium() as browser:
            page = browser.new_page(
                viewport={"width": 1280, "height": 770}, device_scale_factor=1.5
            )
            page.goto(f"{url}/curves/{key}")
            page.wait_for_selector("#curve-chart .legend")
            picture = Image.open(io.BytesIO(page.screenshot()))
    picture.save(out, optimize=True)
    print(f"{out}: {out.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
