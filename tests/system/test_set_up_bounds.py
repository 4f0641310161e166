"""What the page may not make the daemon do, and what it is never told."""

import json
import logging
import pickle

import av
import pytest
from PIL import Image

from amr2_edge.cli.status import _show as show_status
from amr2_edge.health.report import StatusReport
from amr2_edge.health.status import Status
from amr2_edge.service.teaching.word_server import NoWordsError, word_server
from amr2_edge.setup.forms import FORMS
from tests.support.set_up import (
    add,
    add_camera,
    answering,
    change,
    entries,
    entry,
    refusing,
    remove,
    try_out,
)
from tests.support.stepped import Stepped, camera

NOWHERE = "http://127.0.0.1:1/never-asked"
MOVING = "secrets_would_move"
SNAPSHOT = {"type": "snapshot", "url": NOWHERE}


@pytest.fixture
def site(tmp_path, edge_models):
    for folder in ("allowed/card", "private"):
        (tmp_path / folder).mkdir(parents=True)
    web = {"port": 0, "folder_roots": ["allowed"]}
    return Stepped(tmp_path, edge_models[:1], sources=[], web=web, state_dir="allowed/own/state")


def test_only_cameras_and_web_addresses_are_taken(site, tmp_path):
    folder, stream = {"type": "folder", "path": "card"}, {"type": "stream", "url": NOWHERE}
    urls = ["/dev/video0", f"file://{tmp_path}/a.mp4", "concat:a|b", "http://a\\@b/", "http://", 5]
    refused = [
        *(("sources", each | {"url": url}, "url") for url in urls for each in (stream, SNAPSHOT)),
        ("sources", stream | {"options": {"protocol_whitelist": "file"}}, "options"),
        ("sources", stream | {"token": "t"}, "token"),
        *(("sources", SNAPSHOT | {k: "x"}, k) for k in ("save_to", "task", "ca_file", "page_id")),
        *(("sources", SNAPSHOT | {"interval": n}, "interval") for n in (0, "1", True, 1e300)),
        *(("sources", SNAPSHOT | {"name": n}, "name") for n in ("", " ", "a\nb", [])),
        *(("sources", SNAPSHOT | {"confirm": n}, "confirm") for n in (0, 1001, 1.5, "2", True)),
        *(("sources", stream | {"frozen_after": n}, "frozen_after") for n in (0.5, 2e9, "9")),
        *(("sources", folder | {key: 0}, key) for key in ("confirm", "expect_every")),
        ("sources", folder | {"frozen_after": 2}, "frozen_after"),
        ("sources", SNAPSHOT | {"fingerprint": "AB"}, "fingerprint"),
        ("sources", SNAPSHOT | {"token": "two words"}, "token"),
        *(("sources", folder | {"after": after}, "after") for after in ("delete", "move")),
        *(("sources", {"type": type_}, "type") for type_ in ("upload", None, [], {})),
        ("servers", {"url": NOWHERE, "token_file": "secret"}, "token_file"),
        ("servers", {"url": "http://me:pw@127.0.0.1:1"}, "url"),
        ("servers", {"url": NOWHERE, "name": "edge"}, "name"),
        ("outputs", {"type": "jsonl", "path": "out.jsonl"}, "type"),
        ("outputs", {"type": "mqtt", "host": "127.0.0.1:1883"}, "host"),
        ("outputs", {"type": "mqtt", "host": "a..b"}, "host"),
        ("outputs", {"type": "mqtt", "host": "127.0.0.1", "topic": "a/#"}, "topic"),
        ("alerts", {"source": "none", "state": "open", "after": 1}, "source"),
    ]
    with site.start():
        for kind, values, field in refused:
            reply = add(site, kind, 400, **{"name": "a"} | values)
            assert reply["field"] == field, values
            assert reply["error"].endswith(".")
        assert try_out(site, "sources", 400, type="stream", url="/dev/video0")["field"] == "url"
        assert entries(site) == []


def test_the_page_may_set_these_keys_and_no_others():
    """A new mark widens what anyone who can open the page may do, so it must be added here too."""
    watched = "name skip_unchanged follow_camera keep_learning"
    camera = f"{watched} interval confirm frozen_after only_when_asked"
    expected = {
        "snapshot": f"{camera} url* username password* token* fingerprint",
        "stream": f"{camera} url* username password* fingerprint",
        "camera": camera,
        "folder": f"{watched} path visit_gap expect_every confirm",
        "servers": "name url token*",
        "mqtt": "name host port username password* tls topic discovery send",
        "webhook": "name url* token* send",
        "alerts": "name source region state count above below after",
    }
    marked = {
        type_ or kind: {key + "*" * mark.is_secret for key, mark in form.marks.items()}
        for kind, forms in FORMS.items()
        for type_, form in forms.items()
    }
    assert marked == {name: set(keys.split()) for name, keys in expected.items()}


def test_folders_lie_under_the_roots(site, tmp_path, photos):
    (tmp_path / "allowed/link").symlink_to(tmp_path / "private")
    (photo := tmp_path / "allowed/card/a.jpg").write_bytes(photos["cat"])
    outside = [str(tmp_path / "private"), "../private", "link", "card/../../private", "missing"]
    with site.start():
        for path in (*outside, "own", "own/state", "own/state/last-good"):
            assert add(site, "sources", 400, type="folder", name="a", path=path)["field"] == "path"
            assert try_out(site, "sources", 400, type="folder", path=path)["field"] == "path"
        assert try_out(site, "sources", type="folder", path="card")["picture"]
        made = add(site, "sources", type="folder", name="a", path=str(photo.parent), visit_gap=60)
        assert add(site, "sources", 400, type="folder", name="b", path="card")["field"] == "path"
        site.step_until(lambda: site.sources() == [str(photo)])
        assert site.ask("GET", "/setup.json")["retention"]["days"] is None
    site.settings["web"] = {"port": 0}
    with site.start():
        assert "may not read any folder" in entry(site, made)["problem"]
        assert not site.daemon.sources
    assert photo.exists()


def test_stored_entries_are_checked_again(site):
    with site.start():
        made = add(site, "sources", type="folder", name="a", path="card")
    stored = json.loads((file := site.state / "set-up.json").read_text())
    stored["entries"][0]["values"]["after"] = "delete"
    file.write_text(json.dumps(stored))
    with site.start():
        assert "not in use" in entry(site, made)["problem"]
        assert not site.daemon.sources
        remove(site, made)
        assert site.problems() == []


def test_a_playlist_leads_a_stream_nowhere(site, tmp_path):
    with av.open(str(clip := tmp_path / "private/clip.ts"), "w") as file:
        video = file.add_stream("mpeg2video", rate=25)
        for _ in range(30):
            file.mux(video.encode(av.VideoFrame.from_image(Image.new("RGB", (640, 480)))))
    with site.start(), answering(clip.read_bytes()) as other, answering(b"") as place:
        assert try_out(site, "sources", type="stream", url=other.url)["works"]
        other.requests.clear()
        for target in (f"file://{clip}", f"{other.url}/clip.ts"):
            hls = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{target}\n#EXT-X-ENDLIST\n"
            for name, text in (("a.m3u8", hls), ("a", f"ffconcat version 1.0\nfile '{target}'\n")):
                place.body = text.encode()
                tried = try_out(site, "sources", type="stream", url=f"{place.url}/{name}")
                assert (tried["works"], tried["picture"]) == (False, None)
        assert other.requests == []


def test_no_secret_is_in_a_reply_or_the_log(site, caplog):
    caplog.set_level(logging.INFO)
    with answering(b"hush", 401) as place, refusing() as port:
        url = place.url.replace("//", "//me:hush@") + "/hush?key=hush"
        login = {"username": "me", "password": "hush"}
        made = [
            ("sources", {"type": "snapshot", "url": url, "token": "hush", **login}),
            ("sources", {"type": "stream", "url": url, **login}),
            ("servers", {"url": place.url, "token": "hush"}),
            ("outputs", {"type": "webhook", "url": url, "token": "hush"}),
            ("outputs", {"type": "mqtt", "host": "127.0.0.1", "port": port, **login}),
        ]
        site.settings["sources"] = [{"type": "snapshot", "url": url, "headers": {"Key": "hush"}}]
        site.settings["outputs"] = [{"type": "webhook", "url": url}]
        site.settings["servers"] = [{"url": place.url, "token": "hush"}]
        with site.start():
            said = [try_out(site, kind, **values) for kind, values in made]
            for number, (kind, values) in enumerate(made):
                add(site, kind, name=f"n{number}", **values)
                said.append(add(site, kind, 400, name="x", **values | {"password": ["hush"]}))
            said.append(site.ask("POST", "/setup/sources", 400, json={"id": 1, "values": "hush"}))
            site.step_until(lambda: all(each["problem"] for each in entries(site, "sources")))
            said += [site.ask("GET", f"/{name}.json") for name in ("setup", "status", "scene")]
            said.append(repr(site.daemon.owner.current.entries))
            assert {each["address"] for each in entries(site, "sources")} == {place.url}
    assert "hush" not in json.dumps(said) + caplog.text


def test_a_secret_goes_to_no_other_address_unasked(site, photos):
    with site.start(), answering(photos["cat"]) as own, answering(photos["cat"]) as other:
        made = add_camera(site, own, token="s3cret")
        assert try_out(site, "sources", id=made, url=f"{own.url}/else", token=None)["works"]
        for url in (other.url, own.url.replace("http", "https")):
            assert try_out(site, "sources", 400, id=made, url=url)["code"] == MOVING
            assert change(site, made, 400, url=url, token=None)["code"] == MOVING
        assert (other.requests, entry(site, made)["address"]) == ([], own.url)
        for values in ({"token": ""}, {"token": "new"}, {"send_secrets": True}):
            try_out(site, "sources", id=made, url=other.url, **values)
        assert [each.login for each in other.requests] == [None, "Bearer new", "Bearer s3cret"]

        login = {"username": "me", "password": "pw"}
        keys = {"type": "mqtt", "name": "a", "host": "127.0.0.1", "port": 1, "tls": True}
        broker = add(site, "outputs", **keys, **login)
        for values in ({"tls": False}, {"port": 2}, {"host": "localhost"}):
            assert change(site, broker, 400, **keys | values)["code"] == MOVING
        change(site, broker, tls=False, password="")
        assert entry(site, broker)["secrets"] == []


def test_the_daemons_token_goes_to_no_server_of_the_page(site, photos, monkeypatch, tmp_path):
    monkeypatch.setenv("AMR2_TOKEN", "the-daemons")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "token").write_text("systemds")
    site.settings["sources"] = [camera("porch")]
    with answering(b"", 401) as server, site.start():
        assert "AMR2_TOKEN" not in try_out(site, "servers", url=server.url)["message"]
        made = add(site, "servers", name="pc", url=server.url)
        site.step_until(lambda: "refuses" in (entry(site, made)["problem"] or ""))
        given = {"name": "what", "classes": ["a", "b"], "views": [["porch", None]]}
        task = site.daemon.owner.examples.task(site.ask("POST", "/tasks", json=given)["task"])
        brief = pickle.loads(pickle.dumps(site.daemon.brief_for(task)))  # as its process gets it
        with pytest.raises(NoWordsError, match="refuses"), word_server(brief.config.servers):
            pass
    assert {request.login for request in server.requests} == {None}


def test_the_file_can_switch_it_all_off(site, capsys):
    with site.start():
        made = add(site, "sources", name="yard", **SNAPSHOT)
    site.settings["web"] = {"port": 0, "setup": False}
    with site.start():
        shown = site.ask("GET", "/setup.json")
        assert (shown["is_allowed"], shown["retention"]["days"]) == (False, None)
        assert "switched off" in entry(site, made)["problem"]
        assert any("switched off" in (part.note or "") for part in site.daemon.vitals()[1])
        assert not site.daemon.sources
        show_status(StatusReport.of(Status(**site.ask("GET", "/status.json"))).model_dump())
        printed = capsys.readouterr().out
        assert printed.count("yard") == printed.count("! source yard") == 1  # not as working too
        add(site, "sources", 403, name="b", **SNAPSHOT)
        try_out(site, "sources", 403, **SNAPSHOT)
        change(site, made, 403, name="b")
        remove(site, made, 403)
        site.ask("POST", "/setup/cameras", 403, json={"system": "frigate", "url": NOWHERE})
        site.ask("PUT", "/setup/retention", 403, json={"days": 1})
