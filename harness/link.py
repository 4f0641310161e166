"""A bad network or a misbehaving server, in front of a real one."""

import contextlib
import json
import socket
import struct
import threading
import time
from types import SimpleNamespace

from amr2_edge.lanes.connection import Connections
from amr2_shared.errors import ServerError
from harness.web import serving

_LONGEST_FAULT_S = 20


def _hang(request, link):
    link.closed.wait(_LONGEST_FAULT_S)
    request.close_connection = True


def _trickle(request, link):
    request.close_connection = True
    for byte in b"HTTP/1.1 200 OK\r\nX-Slow: " + b"z" * 20 * _LONGEST_FAULT_S:
        request.wfile.write(bytes([byte]))
        if link.closed.wait(0.05):
            return


def _reset(request, _):
    request.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    request.connection.shutdown(socket.SHUT_RD)
    request.close_connection = True


def _not_http(request, _):
    request.wfile.write(b"\x00\xffSSH-2.0\r\n\r\n")
    request.close_connection = True


def _answer(**changes):
    answer = {"class_id": 1, "label": "goldfish", "confidence": 0.9, "model": "resnet50"} | changes
    return lambda request, _: request.reply(200, json.dumps(answer).encode())


_OF_IMAGES_ONLY = {
    "no-such-class": _answer(class_id=1000),
    "nan": _answer(confidence=float("nan")),
}
FAULTS = {
    "hang": _hang,
    "trickle": _trickle,
    "reset": _reset,
    "not-http": _not_http,
    "login-page": lambda request, _: request.reply(200, b"<html>Sign in</html>"),
    "endless": lambda request, _: request.reply(200, b" " * 2**21, Content_Length=2**40),
    **_OF_IMAGES_ONLY,
    "401": lambda request, _: request.reply(401),
    "429": lambda request, _: request.reply(429, Retry_After=1),
    "500": lambda request, _: request.reply(500),
    "503": lambda request, _: request.reply(503),
}


@contextlib.contextmanager
def link_to(url, port=0):
    """Set ``fault`` to a key of FAULTS, or ``delay_s`` to a function of the body's length.

    ``on_request`` is called with each request first. It may hold it up, or return a key of FAULTS.
    """
    link = SimpleNamespace(fault=None, delay_s=lambda size: 0, closed=threading.Event())
    link.peers, link.sizes = set(), []
    link.on_request = lambda request: None
    upstream = Connections(url)

    def handle(request):
        link.peers.add(request.client_address)
        link.sizes.append(len(request.body))
        fault = link.on_request(request) or link.fault
        if fault and (request.body or fault not in _OF_IMAGES_ONLY):
            return FAULTS[fault](request, link)
        time.sleep(link.delay_s(len(request.body)))
        headers = {k: v for k, v in request.headers.items() if k.startswith(("X-", "Auth"))}
        try:
            reply = upstream.request(request.path, request.body or None, headers, 30)
        except ServerError:
            return _reset(request, link)
        extra = {"Retry_After": reply.retry_after} if reply.retry_after else {}
        return request.reply(reply.status, reply.body, **extra)

    with serving(handle, port) as link.url, contextlib.closing(upstream):
        try:
            yield link
        finally:
            link.closed.set()
