"""Runs, model versions and champions, kept in MLflow.

Importing MLflow takes seconds, so only `client.connect` does it, when it is called.
"""

from tqml.registry.runs import log_run

__all__ = ["log_run"]
