"""The page behind a reverse proxy, and what it still refuses there."""

import mimetypes
import re
from pathlib import Path

import pytest
import requests

from amr2_edge.web import app
from harness.processes import PATIENCE_S
from harness.proxy import proxy
from tests.support.stepped import Stepped

OWN = {"X-Requested-With": "amr2"}


def ask(url, method="GET", **options):
    return requests.request(method, url, timeout=PATIENCE_S, allow_redirects=False, **options)


def change(url, headers):
    """Its body is empty, so 400 shows that it got past the guard."""
    return ask(f"{url}/regions", "POST", json={}, headers=headers)


@pytest.mark.parametrize("rewrites_host", [True, False])
def test_changes_work_under_a_prefix(tmp_path, edge_models, rewrites_host):
    with (
        Stepped(tmp_path, edge_models[:1]).start() as site,
        proxy(site.page_url(), "/amr2", rewrites_host) as url,
    ):
        headers = OWN | {"Origin": url.removesuffix("/amr2")}
        drawing = {"source": "inbox", "name": "door", "box": [0, 0, 1, 1]}
        assert ask(f"{url}/regions", "POST", json=drawing, headers=headers).status_code == 200
        assert ask(f"{url}/regions", "DELETE", json=site.region("door"), headers=headers).ok
        assert ask(f"{url}/").status_code == 200
        for path in ("/assets//page.js", "/thumbnails//a", "/assets", "/status.json/"):
            assert "Location" not in ask(url + path).headers


@pytest.mark.parametrize("token", [None, "sesame"])
def test_other_sites_stay_refused(tmp_path, edge_models, token):
    web = {"port": 0, "hosts": ["Cam.Example.org"]} | ({"token": token} if token else {})
    shown = {"Authorization": f"Bearer {token}"}
    with Stepped(tmp_path, edge_models[:1], web=web).start() as site, proxy(site.page_url()) as url:
        for origin in ("http://pi.local", "http://pi:81", "https://a.example", "http://[::1]:81"):
            assert change(url, shown | OWN | {"Origin": origin}).status_code == 400
            assert change(url, shown | {"Origin": origin}).status_code == 403
        assert change(url, shown | OWN | {"Origin": "http://cam.example.org"}).status_code == 400
        assert change(url, shown | OWN | {"Sec-Fetch-Site": "cross-site"}).status_code == 403
        assert change(url, shown | {"Origin": "http://["}).status_code == 403
        asking = {"Origin": "http://a.example", "Access-Control-Request-Method": "POST"}
        preflight = ask(f"{url}/regions", "OPTIONS", headers=asking)
        assert not preflight.ok
        assert "Access-Control-Allow-Origin" not in preflight.headers
        # A page whose own name now points at the proxy can add the header, but has no token.
        rebound = change(url, OWN | {"Origin": "http://a.example"})
        assert rebound.status_code == (401 if token else 403)


def test_a_proxy_that_keeps_the_name_needs_it_allowed(tmp_path, edge_models):
    site = Stepped(tmp_path, edge_models[:1], web={"port": 0, "hosts": ["pi.local"]})
    with site.start(), proxy(site.page_url(), rewrites_host=False) as url:
        known = OWN | {"Host": "pi.local", "Origin": "http://pi.local:8080"}
        assert change(url, known).status_code == 400
        refusal = ask(f"{url}/status.json", headers={"Host": "cam.local"})
        assert refusal.status_code == 403
        assert 'hosts = ["cam.local"] under [web]' in refusal.json()["error"]


def test_scripts_have_their_type_and_are_checked_on_each_load(tmp_path, edge_models, monkeypatch):
    monkeypatch.setattr(mimetypes, "guess_type", lambda *_: ("text/plain", None))
    static = Path(app.__file__).with_name("static")
    with Stepped(tmp_path, edge_models[:1]).start() as site:
        url = f"{site.page_url()}/assets/{next(static.rglob('*.js')).relative_to(static)}"
        first = ask(url).headers
        assert first["Content-Type"].startswith("text/javascript")
        assert first["Cache-Control"] == "no-cache"
        assert "blob:" in first["Content-Security-Policy"]
        assert ask(url, headers={"If-None-Match": first["ETag"]}).status_code == 304


def test_no_file_of_the_page_has_an_address_that_home_assistant_keeps(tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1]).start() as site:
        named = re.findall(r'(?:href|src)="(.*?)"', ask(f"{site.page_url()}/").text)
        assert len(named) > 2
        for address in named:
            assert "/static/" not in f"/{address}"
            assert ask(f"{site.page_url()}/{address}").status_code == 200, address
