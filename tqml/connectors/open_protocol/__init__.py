"""Results and traces from controllers that speak Open Protocol over TCP."""

from tqml.connectors.open_protocol.controllers import Controllers, ControllerStatus
from tqml.connectors.open_protocol.settings import ControllerSettings

__all__ = ["ControllerSettings", "ControllerStatus", "Controllers"]
