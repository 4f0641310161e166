"""Picking the cameras of a Frigate or go2rtc that asks for a login, and keeping them working."""

import io
import json
import logging
import zipfile

import pytest
import requests

from amr2_edge.setup import other_systems
from amr2_edge.setup.other_systems import places_of
from amr2_edge.web import tries
from amr2_shared.errors import FieldError
from harness.processes import PATIENCE_S
from tests.support.cameras import rtsp_camera
from tests.support.other_systems import PASSWORD, USER, certificate, frigate, go2rtc, renew
from tests.support.set_up import add, answering, change, entries, entry, refusing, remove, try_out
from tests.support.stepped import Stepped
from tests.system.test_set_up_tries import cameras

LOGIN = {"username": USER, "password": PASSWORD}


@pytest.fixture(scope="module")
def running(tmp_path_factory, edge_models):
    folder = tmp_path_factory.mktemp("systems")
    with Stepped(folder, edge_models[:1]).start() as site:
        yield site


@pytest.fixture
def site(running, monkeypatch):
    monkeypatch.setattr(tries, "PATIENCE_S", PATIENCE_S)
    monkeypatch.setattr(other_systems, "_CONNECTING_S", PATIENCE_S)
    yield running
    for each in entries(running):
        if each["id"]:
            remove(running, each["id"])


@pytest.fixture
def usual_ports(monkeypatch):
    def are(port, open_port):
        moved = other_systems._SYSTEMS["frigate"]._replace(port=port, open_port=open_port)
        monkeypatch.setitem(other_systems._SYSTEMS, "frigate", moved)

    return are


def test_a_default_frigate_is_picked_by_its_name(site, photos, tmp_path, usual_ports):
    own = certificate(tmp_path)
    with frigate(photos["cat"], own) as nvr, refusing() as closed:
        usual_ports(nvr.port, closed)
        offer = cameras(site, "frigate", "127.0.0.1", 400, **LOGIN)
        assert (offer["fingerprint"], nvr.heard) == (own.fingerprint, [])
        trust = {"fingerprint": offer["fingerprint"]}
        assert cameras(site, "frigate", "127.0.0.1", 400, **trust)["field"] == "username"
        wrong = cameras(site, "frigate", "127.0.0.1", 400, **trust, username=USER, password="x")
        assert wrong["field"] == "password"
        values = cameras(site, "frigate", "127.0.0.1", **trust, **LOGIN)["cameras"][0]["values"]
        url = f"{nvr.url}/api/drive/latest.jpg"
        assert values == {"type": "snapshot", "name": "drive", "url": url, "username": USER} | trust
        assert try_out(site, "sources", **values, password=PASSWORD)["works"]


def test_frigates_open_port_is_preferred_but_gets_no_password(site, photos, usual_ports):
    with (
        frigate(photos["cat"]) as guarded,
        frigate(photos["cat"], has_login=False) as open_one,
        answering(b"", 401) as stranger,
    ):
        for other, chosen in ((open_one, open_one), (stranger, guarded)):
            usual_ports(guarded.port, int(other.url.rpartition(":")[2]))
            values = cameras(site, "frigate", "127.0.0.1", **LOGIN)["cameras"][0]["values"]
            assert values["url"].startswith(f"{chosen.url}/")
            assert ("username" in values) == (chosen is guarded)
    assert [(each.path, each.login) for each in stranger.requests] == [("/api/config", None)]


@pytest.mark.parametrize("prefix", ["", "/nvr"])
def test_a_pasted_page_of_frigate_works(site, photos, tmp_path, prefix):
    own = certificate(tmp_path)
    with frigate(photos["cat"], own, prefix) as nvr:
        base, given = nvr.url + prefix, LOGIN | {"fingerprint": own.fingerprint}
        pages = ("/#drive", "/review?id=17", "/cameras/drive/", "/api/drive/latest.jpg?h=300")
        for typed in (*(base + page for page in pages), base.removeprefix("https://")):
            found = cameras(site, "frigate", typed, **given)["cameras"]
            assert found[0]["values"]["url"] == f"{base}/api/drive/latest.jpg", typed


def test_go2rtc_with_a_password_is_picked_from_its_page(site, photos):
    with go2rtc(photos["cat"]) as url:
        page = f"{url}/stream.html?src=door.sub"
        refused = cameras(site, "go2rtc", page, 400)
        assert (refused["field"], "token" in refused["error"]) == ("username", False)
        assert cameras(site, "go2rtc", page, 400, username=USER)["field"] == "password"
        (found,) = cameras(site, "go2rtc", page, **LOGIN)["cameras"]
        assert try_out(site, "sources", **found["values"], password=PASSWORD)["works"]


def test_frigates_cameras_outlast_its_tokens_and_trust_its_new_certificate_together(
    site, photos, tmp_path, caplog
):
    def in_use():
        return [each["values"]["fingerprint"] for each in entries(site)[1:]]

    caplog.set_level(logging.INFO)
    own = certificate(tmp_path, days=-1)  # Frigate's lasts a year
    with frigate(photos["cat"], own) as nvr, frigate(photos["cat"], own) as other:
        given = LOGIN | {"fingerprint": own.fingerprint}
        drive, _ = (
            add(site, "sources", **each["values"], password=PASSWORD, interval=0.1)
            for each in cameras(site, "frigate", nvr.url, **given)["cameras"]
        )
        url = f"{other.url}/api/yard/latest.jpg"
        add(site, "sources", type="snapshot", name="elsewhere", url=url, **given)
        site.step_until(lambda: len(nvr.used) == 3)
        for logins in (5, 7):
            nvr.tokens.clear()
            site.step_until(lambda count=logins: len(nvr.used) == count)
        assert site.problems() == []

        key = site.ask("POST", "/backup")["key"]
        packed = requests.get(f"{site.page_url()}/backup/{key}", timeout=PATIENCE_S).content
        with zipfile.ZipFile(io.BytesIO(packed)) as backup:
            saved = b"".join(map(backup.read, backup.namelist())).decode(errors="replace")
        assert own.fingerprint in saved
        told = saved + caplog.text + json.dumps(entries(site))
        assert not any(secret in told for secret in ("hunter2", *nvr.issued))

        new = renew(own, tmp_path)
        tried = try_out(site, "sources", id=drive)
        assert (tried["fingerprint"], "Frigate was updated" in tried["message"]) == (new, True)
        assert change(site, drive, 400, fingerprint=new)["code"] == "secrets_would_move"
        assert in_use() == [own.fingerprint] * 3
        change(site, drive, send_secrets=True, fingerprint=new)
        assert in_use() == [new, new, own.fingerprint]
        assert entry(site, drive)["secrets"] == ["url", "password"]


def test_a_streams_certificate_is_offered_for_trust(site, photos, tmp_path):
    own = certificate(tmp_path)
    with rtsp_camera(photos["cat"], tls=own.context) as stream:
        tried = try_out(site, "sources", type="stream", url=stream.url)
        assert (tried["fingerprint"], stream.heard) == (own.fingerprint, [])
        keys = {"type": "stream", "url": stream.url, "fingerprint": own.fingerprint}
        assert try_out(site, "sources", **keys)["works"]


@pytest.mark.parametrize(
    ("system", "typed", "origins", "paths"),
    [
        ("home-assistant", " home ", "http://home:8123 https://home:8123", [""]),
        ("home-assistant", "https://home:8123/lovelace/0?edit=1", "https://home:8123", [""]),
        ("frigate", "nvr", "http://nvr:5000 https://nvr:8971 http://nvr:8971", [""]),
        ("frigate", "https://nvr/a/b", "https://nvr https://nvr:8971", ["/a/b", "/a", ""]),
        ("frigate", "nvr:80/frigate/", "http://nvr:80 https://nvr:80", ["/frigate", ""]),
        ("go2rtc", "http://[::1]", "http://[::1]:1984 https://[::1]:1984 http://[::1]", [""]),
    ],
)
def test_an_address_is_completed(system, typed, origins, paths):
    expected = [(origin, paths) for origin in origins.split()]
    assert [place[:2] for place in places_of(system, typed)] == expected


def test_frigates_page_inside_home_assistant_is_not_asked():
    with pytest.raises(FieldError, match="Home Assistant's address"):
        places_of("frigate", "http://home:8123/ccab4aaf_frigate/ingress")
