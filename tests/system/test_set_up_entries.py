"""Sources, servers, outputs and alerts that are made on the page."""

import json
import stat
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

import amr2 as library
from amr2_edge.tasks.task import Task
from harness.processes import amr2, json_lines, wait_for
from tests.support.broker import Broker
from tests.support.scenes import examples
from tests.support.set_up import (
    add,
    add_camera,
    answering,
    change,
    entries,
    entry,
    refusing,
    remove,
)
from tests.support.stepped import Stepped, camera


@pytest.fixture
def still(photos):
    with answering(photos["coffee"]) as place:
        yield place


@pytest.fixture
def empty(tmp_path, edge_models):
    return Stepped(tmp_path, edge_models[1:], sources=[])


@pytest.fixture
def by_hand(tmp_path, edge_models):
    return Stepped(tmp_path, edge_models[1:], sources=[camera("porch")])


def raised(site):
    return [each.get("alerts", []) for each in site.daemon.states()]


def names_in_results(site):
    return {result.source_name for result in site.results()}


def test_a_camera_works_at_once_and_after_a_reload_and_a_restart(empty, still):
    with empty.start() as site:
        assert entries(site) == []
        made = add_camera(site, still, token="s3cret")
        site.step_until(lambda: names_in_results(site) == {"yard"})
        site.reload()
        assert [each["id"] for each in site.ask("GET", "/scene.json")["sources"]] == [made]
    with empty.start() as site:
        before = len(site.results())
        site.step_until(lambda: len(site.results()) > before)
        shown = entry(site, made)
    assert {request.login for request in still.requests} == {"Bearer s3cret"}
    assert (shown["address"], shown["secrets"]) == (still.url, ["url", "token"])
    assert shown["values"]["skip_unchanged"] is True
    for file in ("set-up.json", "last-good/set-up.json"):
        assert stat.S_IMODE((site.state / file).stat().st_mode) == 0o600


def test_a_camera_keeps_all_through_a_new_name_and_address_and_an_undo(empty, still, photos):
    with empty.start() as site, answering(photos["coffee"]) as moved:
        made = add_camera(site, still, password="hunter2", username="me")
        view = site.draw(made, "table")
        site.make_task("what", examples(photos, coffee="cup", cat="cat"), [view])
        alert = add(
            site, "alerts", name="cold", source="yard", region="table", state="cup", after=0
        )
        site.step_until(lambda: raised(site) == [["cold"]], "the alert")
        events = site.changes()

        change(site, made, name="terrace", url=moved.url, send_secrets=True)
        site.step_until(lambda: "terrace" in names_in_results(site))
        assert (site.states(), raised(site)) == ({("terrace", "table"): "cup"}, [["cold"]])
        assert site.changes() == events
        assert entry(site, alert)["values"]["source"] == "terrace"

        before = entries(site)
        remove(site, made)
        site.step()
        assert (entries(site), site.states()) == ([], {})
        assert not any(b"hunter2" in file.read_bytes() for file in site.state.rglob("set-up*"))
        for _ in range(2):
            site.ask("POST", f"/setup/sources/{made}/restore", json={})
        site.step_until(lambda: raised(site) == [["cold"]], "the alert")
        assert site.states() == {("terrace", "table"): "cup"}
        assert entries(site) == before
        remove(site, made)
    with empty.start() as site:
        assert "Add it again" in site.ask("POST", f"/setup/sources/{made}/restore", 404)["error"]


def test_an_alert_follows_its_region_through_a_new_name(by_hand):
    with by_hand.start() as site:
        site.draw("porch", "step")
        keys = {"name": "late", "source": "porch", "state": "unknown", "after": 60}
        assert add(site, "alerts", 400, **keys, region="stair")["field"] == "region"
        alert = add(site, "alerts", **keys, region="step")
        seen = site.region("step")
        from_page = {"source": "porch", "id": seen["id"], "revision": seen["revision"]}
        site.ask("PATCH", "/regions", json=from_page | {"name": "mat"})
        site.step()
        assert (entry(site, alert)["values"]["region"], site.problems()) == ("mat", [])
        change(site, alert, after=5)
        assert [(a.region, a.after) for a in site.daemon.owner.current.alerts] == [("mat", 5)]


def test_an_alert_of_the_file_may_watch_a_camera_of_the_page(by_hand, still):
    alerts = [{"name": "cup", "source": "yard", "state": "espresso", "after": 0}]
    with by_hand.start() as site:
        made = add_camera(site, still)
        site.reload(alerts=alerts)
        site.step_until(lambda: ["cup"] in raised(site))
        change(site, made, name="terrace")
    with by_hand.start() as site:
        site.step_until(lambda: ["cup"] in raised(site))
        remove(site, made)
    with by_hand.start() as site:
        assert any("there is no source 'yard'" in problem for problem in site.problems())


def test_the_file_wins_a_name_and_the_entry_says_so(empty, still):
    with empty.start() as site:
        made = add_camera(site, still)
        site.step()
        site.reload(sources=[camera("yard")])
        site.step()
    with empty.start() as site:
        assert "taken in the configuration file" in entry(site, made)["problem"]
        assert [each["from_file"] for each in entries(site)] == [True, False]
        assert "yard (from the page)" in site.problems()[0]
        assert add_camera(site, still, status=400)["field"] == "name"
        change(site, made, name="garden")
        site.step_until(lambda: "garden" in names_in_results(site))
        assert site.problems() == []


def test_two_pages_at_once(empty, still):
    new = {"id": uuid.uuid4().hex, "values": {"type": "snapshot", "name": "a", "url": still.url}}
    with empty.start() as site, ThreadPoolExecutor(3) as pages:
        list(pages.map(lambda _: site.ask("POST", "/setup/sources", json=new), range(3)))
        (seen,) = entries(site)
        other = new | {"values": new["values"] | {"name": "b"}}
        site.ask("POST", "/setup/sources", 409, json=other)

        def rename(name):
            given = {"revision": seen["revision"], "values": {"name": name}}
            url = f"{site.page_url()}/setup/sources/{new['id']}"
            return requests.put(url, json=given, timeout=60).status_code

        statuses = dict(zip("xyz", pages.map(rename, "xyz"), strict=True))
        assert sorted(statuses.values()) == [200, 409, 409]
        assert statuses[won := entry(site, new["id"])["name"]] == 200 == rename(won)
        remove(site, new["id"], 409, seen)
        remove(site, new["id"])
        change(site, new["id"], 409, seen=seen, name="c")


def test_a_renamed_webhook_neither_loses_nor_repeats(by_hand, photos):
    def delivered():
        return [json.loads(request.body)["id"] for request in hook.requests]

    with answering(b"") as hook, answering(b"", 503) as away:
        with by_hand.start() as site:
            made = add(site, "outputs", type="webhook", name="a", url=hook.url, token="t0ken")
            site.show("porch", photos["cat"], 2)
            site.step_until(lambda: len(delivered()) == 2)
            change(site, made, name="b", url=away.url, send_secrets=True)
            site.step()
            wait_for(lambda: site.daemon._recorder.senders[0].position, "the new sender")
            site.show("porch", photos["cat"], 2)
            site.step_until(lambda: entry(site, made)["problem"])
            change(site, made, name="c")
        with by_hand.start() as site:
            change(site, made, name="d", url=hook.url, send_secrets=True)
            site.step_until(lambda: len(delivered()) >= 4)
        assert delivered() == [result.id for result in site.results()]
    assert {request.login for request in hook.requests} == {"Bearer t0ken"}


def test_nothing_stays_on_the_broker_of_what_is_removed(by_hand, still, tmp_path):
    def about(word):
        return [topic for topic in broker.retained() if word in topic]

    broker = Broker(tmp_path)
    with broker.running(), by_hand.start() as site:
        output = add(site, "outputs", name="home", **broker.output())
        made = add_camera(site, still)
        site.step_until(lambda: about(made) and about("state/yard"))
        remove(site, made)
        site.step_until(lambda: not about(made) and not about("yard"))
        assert about("homeassistant/")
        change(site, output, topic="amr2/barn")
        site.step_until(lambda: about("amr2_barn") and not about("shed"))
        remove(site, output)
        site.step()
        wait_for(lambda: not broker.retained(), "an empty broker")


def test_what_cannot_be_reached_stops_nothing(by_hand, photos):
    with answering(b"", 503) as away, refusing() as port:
        with by_hand.start() as site:
            add_camera(site, away)
            add(site, "sources", type="stream", name="video", url=away.url)
            add(site, "servers", name="pc", url=away.url)
            add(site, "outputs", type="mqtt", name="home", host="127.0.0.1", port=port)
        with by_hand.start() as site:
            site.step_until(lambda: all(e["problem"] for e in entries(site) if e["id"]))
            site.show("porch", photos["coffee"])
            assert site.states()["porch", None] == "espresso"


def test_a_damaged_file_is_never_guessed(by_hand, still, photos):
    file, copy = by_hand.state / "set-up.json", by_hand.state / "last-good/set-up.json"
    with by_hand.start() as site:
        made = add_camera(site, still)
    whole = file.read_text()
    file.write_text(whole[:50])
    with by_hand.start() as site:
        assert "last good copy" in site.problems()[0]
        change(site, made, name="terrace")
        assert site.problems() == []
        file.write_text("{}")
        copy.write_text("")
        site.daemon.owner.refresh()
        assert entry(site, made)["name"] == "terrace"
    for text, remedy in (("{}", "restore it"), (whole.replace('n": 1', 'n": 2'), "upgrade")):
        file.write_text(text)
        with by_hand.start() as site:
            assert remedy in site.problems()[0]
            assert remedy in add_camera(site, still, status=503)["error"]
            site.show("porch", photos["coffee"])
            assert site.states() == {("porch", None): "espresso"}
        assert file.read_text() == text


def test_results_expire_unasked_only_where_there_were_none(tmp_path, edge_models, still, photos):
    def retention(site):
        return site.ask("GET", "/setup.json")["retention"]

    def site_in(name, **settings):
        (tmp_path / name).mkdir()
        return Stepped(tmp_path / name, edge_models[:1], sources=[camera("porch")], **settings)

    with site_in("new").start() as site:
        add_camera(site, still)
        assert retention(site) == {"days": 30, "from_file": False}
        site.ask("PUT", "/setup/retention", json={"days": None})
        add_camera(site, still, "another")
        assert retention(site)["days"] is None
        assert site.ask("PUT", "/setup/retention", 400, json={"days": 0})["field"] == "days"
    with site_in("used").start() as site:
        site.clock.wall_ahead_s -= 40 * 86_400
        site.show("porch", photos["cat"], 1)
        site.clock.wall_ahead_s += 40 * 86_400
        (old,) = site.results()
        add_camera(site, still)
        site.show("porch", photos["cat"], 1)
        assert (retention(site)["days"], site.results()[0].id) == (None, old.id)
        site.ask("PUT", "/setup/retention", json={"days": 7})
        site.reload()
        site.show("porch", photos["cat"], 1)
        assert old.id not in [result.id for result in site.results()]
        assert site.problems() == []
    with site_in("told", retention_days=90).start() as site:
        add_camera(site, still)
        site.ask("PUT", "/setup/retention", 400, json={"days": 7})
        assert retention(site) == {"days": 90, "from_file": True}


def test_a_new_camera_is_not_asked_more_often_than_is_useful(tmp_path, edge_models, still):
    def interval(name, path):
        made = add(site, "sources", type="snapshot", name=name, url=still.url + path)
        return entry(site, made)["values"]["interval"]

    with Stepped(tmp_path, edge_models[:1], sources=[], period=3).start() as site:
        assert (interval("a", "/still"), interval("b", "/api/camera_proxy/camera.b")) == (3, 5)


def test_the_commands_see_what_the_page_made(empty, still, photos, tmp_path):
    with empty.start() as site:
        made = add_camera(site, still)
        site.draw(made, "table")
        add(site, "alerts", name="cup", source="yard", region="table", state="espresso", after=9)
        change(site, made, name="terrace")
        site.step_until(lambda: site.states() == {("terrace", "table"): "espresso"})
        site.step(2)
    config, photo = ("--config", site.config, "--json"), tmp_path / "cup.jpg"
    photo.write_bytes(photos["coffee"])
    for command in (["states"], ["summary"], ["classify", photo, "--source", "terrace"]):
        assert {each["region"] for each in json_lines(amr2(*command, *config))} == {"table"}
    checks = {c["subject"]: c for c in json_lines(amr2("doctor", *config))[0]["checks"]}
    assert checks["source terrace"]["verdict"] == "ok"
    assert checks["alert cup"]["detail"] == "it watches terrace table"
    with library.Labeller(config=site.config, source="terrace") as labeller:
        assert [result.region for result in labeller.classify(photo)] == ["table"]


def test_teaching_uses_a_server_of_the_page(tmp_path, edge_models, light_server, photos):
    with Stepped(tmp_path, edge_models[:1], sources=[camera("porch")]).start() as site:
        add(site, "servers", name="pc", url=light_server.url)
        number = site.make_task(
            "what", examples(photos, coffee="cup", cat="cat"), [["porch", None]]
        )
        assert len(Task.load(site.daemon.owner.current.tasks[number].file).heads) == 2


def test_a_daemon_without_its_page_still_uses_what_the_page_made(empty, still):
    with empty.start() as site:
        add_camera(site, still)
    empty.settings["web"] = {"enabled": False}
    with empty.start() as site:
        site.step_until(lambda: names_in_results(site) == {"yard"})
