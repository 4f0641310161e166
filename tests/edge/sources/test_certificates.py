"""Streams that trust one certificate, Frigate's login, and the words for a failure of TLS."""

import gc
import re
import ssl
import threading

import pytest

from amr2_edge.config import load_config
from amr2_edge.sources.frames import FrameTimer, RefusedTokenError
from amr2_shared.errors import Amr2Error, SourceError, UsageError
from amr2_shared.images import read_header
from harness.processes import PATIENCE_S, wait_for
from harness.web import serving
from tests.support.cameras import mjpeg_camera, rtsp_camera
from tests.support.other_systems import PASSWORD, USER, certificate, frigate


def source(**keys):
    return load_config(None, period=1, sources=[{"timeout": PATIENCE_S, **keys}]).sources[0]


@pytest.mark.parametrize("kind", [rtsp_camera, mjpeg_camera])
def test_a_stream_takes_the_certificate_of_its_fingerprint_and_no_other(kind, photos, tmp_path):
    own = certificate(tmp_path, days=-1)
    with kind(photos["cat"], tls=own.context) as camera:
        with pytest.raises(SourceError, match=f'fingerprint = "{own.fingerprint}"') as caught:
            source(type="stream", url=camera.url, fingerprint="AB" * 32).sample()
        assert (camera.heard, "hunter2" in str(caught.value)) == ([], False)
        trusting = source(type="stream", url=camera.url, fingerprint=own.fingerprint, interval=0.01)
        frames = trusting.frames(FrameTimer(0.01, threading.Event()))
        assert all(read_header(next(frames)).width for _ in range(10))
        frames.close()
        wait_for(lambda: "relay" not in [each.name for each in threading.enumerate()])


def test_a_stream_that_is_verified_names_its_fingerprint(photos, tmp_path):
    own, other = certificate(tmp_path), certificate(tmp_path)
    with mjpeg_camera(photos["cat"], tls=own.context) as camera:
        with pytest.raises(SourceError, match=f'fingerprint = "{own.fingerprint}"'):
            source(type="stream", url=camera.url, ca_file=other.pem).sample()
        assert camera.heard == []


def test_a_trusted_stream_gets_its_own_host_name_and_password(tmp_path):
    def handle(request):
        heard.append((request.headers["Host"], request.headers["Authorization"]))
        request.reply(401, WWW_Authenticate='Basic realm="camera"', Connection="close")

    own, heard = certificate(tmp_path), []
    with serving(handle, tls=own.context) as url, pytest.raises(SourceError, match="password"):
        source(type="stream", url=url.replace("//", "//a:b@"), fingerprint=own.fingerprint).sample()
    host = url.removeprefix("https://")
    assert heard[:2] == [(host, None), (host, "Basic YTpi")]


def test_a_fingerprint_needs_an_encrypted_stream():
    with pytest.raises(UsageError, match="rtsps://"):
        source(type="stream", url="rtsp://camera/1", fingerprint="AB" * 32)


def test_frigate_gets_a_login_only_when_its_token_has_expired(photos):
    with frigate(photos["cat"]) as nvr:
        url = f"{nvr.url}/api/yard/latest.jpg"
        yard = source(type="snapshot", url=url, username=USER, password=PASSWORD)
        nvr.is_offline = True
        for _ in range(3):
            with pytest.raises(SourceError, match="offline"):
                yard.sample()
        nvr.is_offline = False
        frames = yard.frames(FrameTimer(1, threading.Event()))
        assert (next(frames), len(nvr.issued)) == (photos["cat"], 1)
        nvr.tokens.clear()
        assert (next(frames), next(frames), len(nvr.issued)) == (photos["cat"], photos["cat"], 2)
        assert yard == source(type="snapshot", url=url, username=USER, password=PASSWORD)
        assert nvr.issued[-1] not in f"{yard!r} {yard.model_dump()}"
        nvr.tokens.clear()
        nvr.password = "another"
        with pytest.raises(RefusedTokenError, match="refuses the user name or the password"):
            next(frames)


def reach(kind, url, **trust):
    if kind == "server":
        (server,) = load_config(None, period=1, servers=[{"url": url, **trust}]).servers
        return server.connect().models(PATIENCE_S)
    broker = {"host": "127.0.0.1", "port": int(url.rpartition(":")[2]), "tls": True}
    keys = {"type": kind, **trust, **(broker if kind == "mqtt" else {"url": url})}
    return load_config(None, period=1, outputs=[keys]).outputs[0].check()


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # paho leaves a failed handshake's socket
@pytest.mark.parametrize("kind", ["server", "webhook", "mqtt"])
def test_a_failure_of_tls_is_told_in_plain_words(kind, tmp_path):
    def told(context, **trust):
        with (
            serving(lambda request: request.reply(), tls=context) as url,
            pytest.raises(Amr2Error) as caught,
        ):
            reach(kind, url.replace("http:", "https:"), **trust)
        assert not re.search(r"SSL|_ssl|[A-Z]_[A-Z]", str(caught.value))
        return str(caught.value)

    own, old = certificate(tmp_path), certificate(tmp_path, -1, "127.0.0.1")
    assert "without encryption" in told(None)
    assert "no known authority" in told(own.context)
    assert "for another name" in told(own.context, ca_file=own.pem)
    assert "has expired" in told(old.context, ca_file=old.pem)
    own.context.maximum_version = ssl.TLSVersion.TLSv1_2
    own.context.set_ciphers("ECDHE-ECDSA-AES128-SHA")
    assert "too old" in told(own.context)
    gc.collect()
