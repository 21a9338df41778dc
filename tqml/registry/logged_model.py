"""A package as an MLflow model: its loader, and the environment that it needs."""

import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tqml.registry.local import path_of
from tqml.registry.package import DATA_PATH
from tqml.registry.wheel import WHEEL_PATH, wheel

_last_wheel: Path | None = None


def log_model(client: Any, run: Any, save: Callable[[Path], object]) -> str:
    """Put a model among a run's artifacts, and return its address. ``save`` makes the package."""
    import mlflow.pyfunc

    source = f"{run.artifact_uri}/model"
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch, Path(DATA_PATH).name)
        save(data)
        model = path_of(source) or Path(scratch, "model")
        mlflow.pyfunc.save_model(
            model,
            loader_module="tqml.registry.flavour",
            data_path=str(data),
            pip_requirements=[WHEEL_PATH],
        )
        _add_wheel(model)
        if path_of(source) is None:
            client.log_artifacts(run.run_id, str(model), "model")
    return source


def put_files(client: Any, run_id: str, source: str, files: Mapping[str, bytes]) -> None:
    """Add files to a logged model, or replace them."""
    with tempfile.TemporaryDirectory() as scratch:
        model = path_of(source)
        if model and not model.is_dir():  # its files are gone
            return
        for name, content in files.items():
            path = Path(model or scratch, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # it may be a link to a file that others share
            path.write_bytes(content)
        if not model:
            client.log_artifacts(run_id, scratch, "model")


def _add_wheel(model: Path) -> None:
    """Write the wheel, or link the last one written: hundreds of versions then share one file."""
    global _last_wheel
    path = model / WHEEL_PATH
    path.parent.mkdir()
    with suppress(OSError):
        if _last_wheel and _last_wheel.read_bytes() == wheel():
            os.link(_last_wheel, path)
            return
    path.write_bytes(wheel())
    _last_wheel = path
