"""The Set-up tab's requests, as a page makes them of a stepped daemon."""

import contextlib
import socket
import uuid
from types import SimpleNamespace

from harness.web import serving


def add(site, kind, status=200, **values):
    reply = site.ask(
        "POST", f"/setup/{kind}", status, json={"id": uuid.uuid4().hex, "values": values}
    )
    return reply["id"] if status == 200 else reply


def entries(site, kind=None):
    return [e for e in site.ask("GET", "/setup.json")["entries"] if kind in (None, e["kind"])]


def entry(site, entry_id):
    return next(each for each in entries(site) if each["id"] == entry_id)


def change(site, entry_id, status=200, send_secrets=False, seen=None, **values):
    seen = seen or entry(site, entry_id)
    given = {"revision": seen["revision"], "values": values, "send_secrets": send_secrets}
    return site.ask("PUT", f"/setup/{seen['kind']}/{entry_id}", status, json=given)


def remove(site, entry_id, status=200, seen=None):
    seen = seen or entry(site, entry_id)
    path = f"/setup/{seen['kind']}/{entry_id}"
    return site.ask("DELETE", path, status, json={"revision": seen["revision"]})


def try_out(site, kind, status=200, id=None, send_secrets=False, **values):
    given = {"id": id, "values": values, "send_secrets": send_secrets}
    return site.ask("POST", f"/setup/{kind}/try", status, json=given)


@contextlib.contextmanager
def answering(body, status=200):
    """Yields something with the ``url``, and the ``requests`` that it has had."""
    place = SimpleNamespace(requests=[], body=body, status=status)

    def handle(request):
        seen = (request.path, request.headers.get("Authorization"), request.body)
        place.requests.append(SimpleNamespace(path=seen[0], login=seen[1], body=seen[2]))
        request.reply(place.status, place.body)

    with serving(handle) as place.url:
        yield place


@contextlib.contextmanager
def refusing():
    """Yields a port on loopback that is held, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def add_camera(site, place, name="yard", **values):
    keys = {"type": "snapshot", "url": f"{place.url}/still", "interval": 0.1} | values
    return add(site, "sources", name=name, **keys)
