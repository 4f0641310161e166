"""A reverse proxy on loopback, which treats requests as nginx's ``proxy_pass`` does."""

import contextlib
import http.client
import time
from urllib.parse import urlsplit

from harness.processes import PATIENCE_S
from harness.web import serving

_OF_ONE_HOP = {"connection", "keep-alive", "transfer-encoding", "content-length"}


@contextlib.contextmanager
def proxy(target_url, prefix="", rewrites_host=True, delay_s=0, on_request=lambda request: None):
    """Yields its URL, which ends in ``prefix`` and has no slash after it.

    It strips ``prefix`` from each path, and has nothing outside it. It adds no header that
    would tell the target which address the client used. Each request waits ``delay_s``.
    ``on_request`` may hold a request up, or return a status with which to fail it.
    """
    target = urlsplit(target_url).netloc
    prefix = f"/{prefix.strip('/')}".rstrip("/")

    def forward(request):
        if prefix and request.path == prefix:
            return request.reply(301, Location=f"{prefix}/")
        if not request.path.startswith(f"{prefix}/"):
            return request.reply(404, b"<h1>404 Not Found</h1>", Content_Type="text/html")
        time.sleep(delay_s)
        if status := on_request(request):
            return request.reply(status, b"<h1>Error</h1>", Content_Type="text/html")
        left_out = _OF_ONE_HOP | ({"host"} if rewrites_host else set())
        headers = {k: v for k, v in request.headers.items() if k.lower() not in left_out}
        path = request.path.removeprefix(prefix)
        with contextlib.closing(http.client.HTTPConnection(target, timeout=PATIENCE_S)) as link:
            try:
                link.request(request.command, path, request.body or None, headers)
                reply = link.getresponse()
                content = reply.read()
            except (OSError, http.client.HTTPException):
                return request.reply(502, b"<h1>502 Bad Gateway</h1>", Content_Type="text/html")
        passed = {k: v for k, v in reply.getheaders() if k.lower() not in _OF_ONE_HOP}
        return request.reply(reply.status, content, **passed)

    with serving(forward) as url:
        yield url + prefix
