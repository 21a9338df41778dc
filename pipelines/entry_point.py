"""Run an entry point of the MLproject as if its command were typed where `mlflow run` was.

Usage: python -m pipelines.entry_point NAME FOLDER [--PARAMETER VALUE]...
"""

import os
import subprocess
import sys
from pathlib import Path

COMMANDS = {
    "train": ["tqml", "train"],
    "retrain": ["tqml", "train", "--from-store"],
    "calibrate": ["tqml", "calibrate"],
    "audit": ["tqml", "audit"],
    "general_model": ["pipelines.general_model"],
}
SWITCHES = ("--each-joint", "--learn")
LISTS = ("--keep", "--leave-out")


def arguments(pairs: list[str]) -> list[str]:
    """Turn MLflow's parameters into a command's words. An empty parameter was not given."""
    given = {name: value for name, value in zip(pairs[::2], pairs[1::2], strict=True) if value}
    curves = given.pop("--curves", None)
    options = []
    for parameter, value in given.items():
        name = parameter.replace("_", "-")
        if name not in SWITCHES:
            options += [f"{name}={v}" for v in (value.split(",") if name in LISTS else [value])]
        elif value.lower() not in ("true", "false"):
            sys.exit(f"{parameter[2:]} is true or false, not {value!r}")
        elif value.lower() == "true":
            options.append(name)
    return [*options, "--", curves] if curves else options


def leave_mlflow_run() -> None:
    """Undo what `mlflow run` adds to the environment.

    It always names a tracking store, which tqml would prefer to the workspace's. A store that is
    only MLflow's default for this folder is not the user's choice.
    """
    import mlflow

    for name in ("MLFLOW_RUN_ID", "MLFLOW_EXPERIMENT_ID"):
        os.environ.pop(name, None)
    named = os.environ.pop("MLFLOW_TRACKING_URI", None)
    if named and named != mlflow.get_tracking_uri():
        os.environ["MLFLOW_TRACKING_URI"] = named


def main() -> None:
    name, folder, *pairs = sys.argv[1:]
    search = [str(Path(__file__).resolve().parents[1]), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search))
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")  # as tqml does
    os.chdir(folder)
    leave_mlflow_run()
    # -P keeps the user's files from being imported in the place of a library.
    sys.exit(subprocess.call([sys.executable, "-P", "-m", *COMMANDS[name], *arguments(pairs)]))


if __name__ == "__main__":
    main()
