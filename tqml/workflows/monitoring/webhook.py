"""Post a drift alarm to the address that the plant has configured."""

import json
import logging
import urllib.request
from datetime import UTC, datetime, timedelta
from http.client import HTTPException
from typing import Any

from tqml.workflows.monitoring.alarms import Alarm

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
_STALE = timedelta(days=1)


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        """Fail: following would drop the body, and take a sign-in page for success."""


def deliver(url: str, alarm: Alarm) -> bool:
    """Tell whether the alarm is done with: it has arrived, or is too old to call anyone for."""
    if alarm.at and datetime.now(UTC) - alarm.at > _STALE:
        return True
    # "text" is the field that chat tools show.
    body = json.dumps({"event": "drift", "text": alarm.message, **alarm.to_dict()}).encode()
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    try:
        urllib.request.build_opener(_NoRedirect).open(request, timeout=_TIMEOUT_S).close()
    except (OSError, HTTPException, ValueError) as error:
        # Only these two are sure not to quote the address, which is often a secret.
        cause = error if isinstance(error, OSError) else type(error).__name__
        log.warning("the alarm for %s was not sent and will be tried again: %s", alarm.joint, cause)
        return False
    return True
