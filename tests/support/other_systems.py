"""Stand-ins for Frigate and go2rtc, written from their published code, and certificates."""

import base64
import contextlib
import json
import secrets
import ssl
import subprocess
from types import SimpleNamespace
from urllib.parse import urlsplit

from harness.web import serving

USER, PASSWORD = "admin", "hunter2 ä&:"


def certificate(folder, days=365, host=None):
    """Self-signed. It has ``pem``, ``fingerprint`` and a server's ``context``."""
    pem = folder / f"{secrets.token_hex(4)}.pem"
    names = f"-addext subjectAltName=IP:{host}" * bool(host)
    for line in (
        f"req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /O=DEFAULT/CN=* {names} "
        f"-keyout {pem}.key -out {pem}.csr",
        f"x509 -req -in {pem}.csr -key {pem}.key -copy_extensions copy -days {days} -out {pem}",
        f"x509 -in {pem} -noout -fingerprint -sha256",
    ):
        done = subprocess.run(["openssl", *line.split()], capture_output=True, check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, f"{pem}.key")
    fingerprint = done.stdout.decode().strip().partition("=")[2]
    return SimpleNamespace(pem=pem, fingerprint=fingerprint, context=context)


@contextlib.contextmanager
def frigate(picture, own=None, prefix="", has_login=True):
    """With the certificate ``own``. Clear its ``tokens`` to let a day pass."""
    it = SimpleNamespace(tokens=set(), used=set(), issued=[], heard=[])
    it.password, it.is_offline = PASSWORD, False
    cameras = {name: {"camera_fps": 5} for name in ("drive", "yard")}

    def handle(request):
        it.heard.append(request)
        path = urlsplit(request.path).path
        if not path.startswith(f"{prefix}/api/"):  # its page is shown for any other address
            return request.reply(200, b"<!doctype html><title>Frigate</title>")
        path = path.removeprefix(prefix)
        if (request.command, path) == ("POST", "/api/login"):
            if json.loads(request.body) != {"user": USER, "password": it.password}:
                return request.reply(401, b'{"message": "Login failed"}')
            it.issued.append(token := f"eyJhbGciOiJIUzI1NiJ9.{secrets.token_urlsafe()}.c2ln")
            it.tokens.add(token)
            return request.reply(200, Set_Cookie=f"frigate_token={token}; HttpOnly; Path=/")
        shown = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if has_login and shown not in it.tokens:
            return request.reply(401, Location="/login")
        it.used.add(shown)
        if path in ("/api/config", "/api/stats"):
            return request.reply(200, json.dumps({"cameras": cameras}).encode())
        return request.reply(200, picture, X_Frigate_Offline=str(it.is_offline).lower())

    with serving(handle, tls=own and own.context) as it.url:
        it.port = urlsplit(it.url).port
        yield it


@contextlib.contextmanager
def go2rtc(picture):
    """With a password. Yields the URL."""
    login = "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
    pages = {"/api/streams": b'{"door.sub": {}}', "/api/frame.jpeg?src=door.sub": picture}

    def handle(request):
        if request.headers.get("Authorization") != login:
            return request.reply(401, WWW_Authenticate='Basic realm="go2rtc"')
        return request.reply(200 if request.path in pages else 404, pages.get(request.path, b""))

    with serving(handle) as url:
        yield url


def renew(own, folder):
    """As Frigate does when its container is made anew. Returns the new fingerprint."""
    new = certificate(folder)
    own.context.load_cert_chain(new.pem, f"{new.pem}.key")
    return new.fingerprint
