"""Results and traces from controllers that speak Open Protocol over TCP."""

from tqml.connectors.status import ControllerStatus

__all__ = ["ControllerStatus"]
