"""Results from servers that follow OPC UA for Industrial Joining Technologies (OPC 40450-1).

Most modules here import asyncua, which is an extra: call `require_asyncua` before importing them.
"""

import logging
from importlib.util import find_spec

from tqml.errors import UsageError

RESULT_NAMESPACE = "http://opcfoundation.org/UA/Machinery/Result/"
JOINING_NAMESPACE = "http://opcfoundation.org/UA/IJT/Base/"
REPLAY_EVENT = 1035  # in the joining namespace


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise UsageError("OPC UA needs the package asyncua: install tqml with its extra `opcua`")
    # It logs a traceback for each lost link, which tqml reports once, in its own words.
    library_log = logging.getLogger("asyncua")
    library_log.setLevel(library_log.level or logging.CRITICAL)
