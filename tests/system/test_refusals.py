"""Refusals and faults are told in words that a person can act on."""

import re
import socket

import pytest

from tests.support.stepped import Stepped

BROWSER = {"Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"}


def test_a_browser_is_told_that_the_token_is_the_password(tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1], web={"port": 0, "token": "sesame"}).start() as site:
        for auth in (None, ("me", "wrong")):
            page = site.ask("GET", "/", 401, headers=BROWSER, auth=auth)
            assert page.headers["Content-Type"].startswith("text/html")
            assert page.headers["WWW-Authenticate"].startswith("Basic")
            assert "The password is amr2's token" in page.text
            assert "/etc/amr2/token" in page.text
        assert "password" in site.ask("GET", "/status.json", 401)["error"]


def test_refusals_are_sentences_and_name_their_field(tmp_path, edge_models):
    drawing = {"source": "inbox", "name": "a", "box": [0, 0, 1, 1]}
    as_json = {"Content-Type": "application/json"}
    with Stepped(tmp_path, edge_models[:1]).start() as site:
        for method, path, status, options, field in (
            ("POST", "/regions", 400, {"json": drawing | {"name": 7}}, "name"),
            ("POST", "/regions", 400, {"json": drawing | {"id": "x" * 999}}, "id"),
            ("POST", "/regions", 400, {"json": drawing | {"box": [0, "x"]}}, "box"),
            ("POST", "/regions", 400, {"json": drawing | {"name": "\ud83d"}}, None),
            ("POST", "/regions", 400, {"json": drawing | {"colour": "red"}}, None),
            ("POST", "/regions", 400, {"json": []}, None),
            ("POST", "/regions", 400, {"data": b"{\xff", "headers": as_json}, None),
            ("POST", "/regions", 403, {"headers": {"Origin": "http://a.example"}}, None),
            ("GET", "/nothing", 404, {}, None),
            ("GET", f"/tasks/{10**30}/file", 404, {}, None),
            ("PUT", "/status.json", 405, {}, None),
            ("POST", "/regions", 413, {"json": "x" * 2**19}, None),
            ("POST", "/regions", 415, {"data": "{}"}, None),
        ):
            reply = site.ask(method, path, status, **options)
            assert re.fullmatch(r"([A-Z]|amr2)[^:\[\]]+\.", reply["error"])
            assert reply.get("field") == field
        assert site.ask("GET", "/ask", 405)["error"].endswith("Use POST.")


@pytest.mark.parametrize(("listens", "advice"), [(True, "is on and awake"), (False, "runs there")])
def test_a_silent_or_refusing_server_gets_advice(tmp_path, edge_models, listens, advice):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        servers = [{"url": f"http://127.0.0.1:{server.getsockname()[1]}"}]
        with Stepped(tmp_path, edge_models[:1], servers=servers).start() as site:
            site.step_until(lambda: advice in " ".join(site.problems()), "the advice")
