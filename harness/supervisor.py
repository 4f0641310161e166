"""A stand-in for Home Assistant's Supervisor and its ingress, on loopback.

It follows their published code: ``supervisor/api/{services,proxy,ingress}.py`` in the Supervisor,
and ``components/hassio/ingress.py`` in Home Assistant itself.
"""

import contextlib
import http.client
import json
import secrets
import shlex
import tarfile
import threading
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import yaml

from harness.processes import PATIENCE_S
from harness.web import serving

INGRESS_PEER = "127.0.0.2"
_CAMERAS = "/core/api/camera_proxy/"
_OF_THE_BODY = {"content-length", "content-encoding", "transfer-encoding"}
_OF_THE_USER = {"X-Remote-User-Id": "0" * 32, "X-Remote-User-Name": "owner"}
_CHUNK_BYTES = 2**16
_PANEL = """<!doctype html><title>Home Assistant</title>
<iframe src="{}/" style="position: fixed; inset: 0; width: 100%; height: 100%; border: 0"></iframe>
"""


class Asked(NamedTuple):
    path: str
    authorization: str | None


class Supervisor:
    """A test sets ``broker`` and ``cameras``, and may clear ``answers`` to make it hang.

    ``broker`` is the MQTT service's data, or None. ``cameras`` has, for each entity's id, its name
    and a function that gives a picture, or else an address to redirect to.
    """

    def __init__(self):
        self.url = self.broker = None
        self.cameras, self.asked = {}, []
        self.is_core_up = True
        self.answers = threading.Event()
        self.answers.set()
        self.token = secrets.token_hex(56)

    def environment_of_a_start(self):
        """As the real one, it forgets the app's earlier token."""
        self.token = secrets.token_hex(56)
        return {
            "SUPERVISOR_TOKEN": self.token,
            "AMR2_SUPERVISOR_URL": self.url,
            "AMR2_INGRESS_PEER": INGRESS_PEER,
        }

    def offer_broker(self, port, username, password):
        login = {"username": username, "password": password, "protocol": "3.1.1"}
        self.broker = {"addon": "core_mosquitto", "host": "127.0.0.1", "port": port, "ssl": False}
        self.broker |= login

    @contextlib.contextmanager
    def running(self, port=0):
        with serving(self._handle, port) as self.url:
            try:
                yield self
            finally:
                self.answers.set()

    def _handle(self, request):
        self.asked.append(Asked(request.path, request.headers.get("Authorization")))
        self.answers.wait(PATIENCE_S)
        path = urlsplit(request.path).path
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            return request.reply(401, b"401: Unauthorized")
        if path == "/services/mqtt" and self.broker:
            return _reply_json(request, {"result": "ok", "data": self.broker})
        if path == "/services/mqtt":
            return _reply_json(request, {"result": "error", "message": "Service not enabled"}, 400)
        if path.startswith("/core/api/") and not self.is_core_up:
            return request.reply(502, b"502: Bad Gateway")
        if path == "/core/api/states":
            names = {"light.hall": "Hall"} | {key: own[0] for key, own in self.cameras.items()}
            states = [
                {"entity_id": k, "attributes": {"friendly_name": v}} for k, v in names.items()
            ]
            return _reply_json(request, states)
        if path.startswith(_CAMERAS) and (camera := self.cameras.get(path.removeprefix(_CAMERAS))):
            if isinstance(camera[1], str):
                return request.reply(302, Location=camera[1])
            return request.reply(200, camera[1](), Content_Type="image/jpeg")
        return request.reply(404, b"404: Not Found")


def back_up(data, archive, run_inside=None, meanwhile=lambda: None):
    """Pack an app's ``data`` as ``supervisor/apps/app.py`` does, by the app's own ``config.yaml``.

    ``run_inside`` takes a command's words, and is None for an app that is stopped. ``meanwhile`` is
    called after each folder has been listed. A file that has vanished since then fails the backup.
    """
    app = yaml.safe_load((Path(__file__).parents[1] / "config.yaml").read_text())

    def add(path):
        name = path.relative_to(data)
        if any(map((Path(f"/apps/0a1b2c3d_{app['slug']}") / name).match, app["backup_exclude"])):
            return
        tar.add(path, name, recursive=False)
        if path.is_dir() and not path.is_symlink():
            listed = list(path.iterdir())
            meanwhile()
            for each in listed:
                add(each)

    if run_inside:
        run_inside(*shlex.split(app["backup_pre"]))
    try:
        with tarfile.open(archive, "w") as tar:
            add(data)
    finally:
        if run_inside:
            run_inside(*shlex.split(app["backup_post"]))


def _reply_json(request, value, status=200):
    request.reply(status, json.dumps(value).encode(), Content_Type="application/json")


@contextlib.contextmanager
def ingress(app_port):
    """Yields Home Assistant's URL, and the prefix under which it has the app.

    Its front page signs the visitor in, and shows the app in a frame. Requests reach the app from
    ``INGRESS_PEER``, with the browser's ``Host`` and ``Origin``. A POST's body is sent in chunks,
    as with ``ingress_stream``. A reply's type loses its charset.
    """
    prefix, session = f"/api/hassio_ingress/{secrets.token_urlsafe()}", secrets.token_hex(64)
    cookie = f"ingress_session={session}"

    def handle(request):
        if request.path == "/":
            signed_in = f"{cookie}; Path=/api/hassio_ingress/; SameSite=Strict"
            panel = _PANEL.format(prefix).encode()
            return request.reply(200, panel, Content_Type="text/html", Set_Cookie=signed_in)
        if not request.path.startswith(f"{prefix}/"):
            return request.reply(404, b"404: Not Found")
        if cookie not in request.headers.get("Cookie", ""):
            return request.reply(401, b"401: Unauthorized")
        try:
            reply, content = _forward(request, prefix, app_port)
        except (OSError, http.client.HTTPException):
            return request.reply(502, b"502: Bad Gateway")
        headers = {k: v for k, v in reply.getheaders() if k.lower() not in _OF_THE_BODY}
        kind = headers.get("Content-Type", "application/octet-stream").partition(";")[0]
        headers |= {"Content-Type": kind, "X-Frame-Options": "SAMEORIGIN"}
        return request.reply(reply.status, content, **headers)

    with serving(handle) as url:
        yield url, prefix


def _forward(request, prefix, app_port):
    dropped = _OF_THE_BODY | {"x-ingress-path", *map(str.lower, _OF_THE_USER)}
    headers = {k: v for k, v in request.headers.items() if k.lower() not in dropped}
    headers |= _OF_THE_USER | {
        "X-Ingress-Path": prefix,
        "X-Hass-Source": "core.ingress",
        "X-Forwarded-For": f"{request.client_address[0]}, 127.0.0.1",
        "X-Forwarded-Host": request.headers["Host"],
        "X-Forwarded-Proto": "http",
    }
    body = whole = request.body or None
    if whole and request.command == "POST":
        body = (whole[at : at + _CHUNK_BYTES] for at in range(0, len(whole), _CHUNK_BYTES))
    link = http.client.HTTPConnection("127.0.0.1", app_port, PATIENCE_S, (INGRESS_PEER, 0))
    with contextlib.closing(link):
        link.request(request.command, request.path.removeprefix(prefix), body, headers)
        reply = link.getresponse()
        return reply, reply.read()
