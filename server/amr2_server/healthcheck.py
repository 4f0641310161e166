"""``python -m amr2_server.healthcheck PORT``: exits with 0 if the local server is ready."""

import contextlib
import http.client
import ssl
import sys


def is_ready(port: int) -> bool:
    """With or without TLS. A certificate never names loopback, and nothing secret is sent."""
    unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE
    for connection in (
        http.client.HTTPConnection("127.0.0.1", port, timeout=2),
        http.client.HTTPSConnection("127.0.0.1", port, timeout=2, context=unverified),
    ):
        with (
            contextlib.closing(connection),
            contextlib.suppress(OSError, http.client.HTTPException),
        ):
            connection.request("GET", "/readyz")
            if connection.getresponse().status == 200:
                return True
    return False


if __name__ == "__main__":
    sys.exit(not is_ready(int(sys.argv[1])))
