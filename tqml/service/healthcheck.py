"""For a container: ``python -m tqml.service.healthcheck [PORT]`` exits with 0 if tqml is ready."""

import ssl
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection

_PATIENCE_S = 5


def fault(port: int) -> str | None:
    """Ask the service on loopback, with and without TLS, and return why it is not ready."""
    # The certificate names the host as others know it, and nothing secret is sent.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=_PATIENCE_S),
        HTTPSConnection("127.0.0.1", port, timeout=_PATIENCE_S, context=trusting),
    ):
        try:
            with closing(connection):
                connection.request("GET", "/readyz")
                answer = connection.getresponse()
                return None if answer.status == 200 else answer.read().decode(errors="replace")
        except (OSError, HTTPException) as error:
            cause = f"no answer on port {port}: {error}"
    return cause


if __name__ == "__main__":
    sys.exit(fault(int(sys.argv[1]) if sys.argv[1:] else 8000))
