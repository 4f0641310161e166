"""The daemon's outputs, against a real webhook receiver and a real Mosquitto."""

import json
import shutil
import signal
import threading

import pytest

from harness.processes import amr2, json_lines, wait_for
from harness.site import Site
from harness.web import serving
from tests.support.broker import Broker, heard

pytestmark = pytest.mark.slow


def test_json_lines_are_filtered_and_a_torn_line_is_mended(tmp_path, edge_models, photos):
    outputs = [
        {"type": "jsonl", "path": "all.jsonl"},
        {"type": "jsonl", "name": "b", "path": "coffee.jsonl", "labels": ["Espresso", "expresso"]},
        {"type": "jsonl", "name": "c", "path": "sure.jsonl", "min_confidence": 0.01},
    ]
    site = Site(tmp_path, edge_models, period=0.5, outputs=outputs)
    coffee, cat = site.drop(photos["coffee"], 2), site.drop(photos["cat"])
    site.drop(b"<html>not an image at all</html>")
    log = site.run_until(4)
    assert "no model has the label 'expresso'; did you mean 'espresso'?" in log
    with (tmp_path / "all.jsonl").open("a") as file:
        file.write('{"source": "inbox/0000')
    coffee += site.drop(photos["coffee"])
    site.run_until(5)

    def lines(name):
        return [json.loads(line) for line in (tmp_path / name).read_text().splitlines()]

    assert lines("all.jsonl") == json_lines(amr2("results", "--config", site.config, "--json"))
    assert sorted(line["source"] for line in lines("coffee.jsonl")) == coffee
    assert sorted(line["source"] for line in lines("sure.jsonl")) == sorted(coffee + cat)


def test_a_database_that_is_moved_away_under_the_daemon_starts_afresh(
    tmp_path, edge_models, photos
):
    site, lines = (
        Site(tmp_path, edge_models, outputs=[{"type": "jsonl", "path": "out"}]),
        tmp_path / "out",
    )
    with site.start():
        site.drop(photos["coffee"], 10)
        wait_for(lambda: lines.exists() and lines.read_text().count("\n") == 10)
        for file in site.state.glob("results.db*"):
            file.rename(tmp_path / file.name)
        names = site.drop(photos["coffee"], 3)
        wait_for(lambda: all(name in lines.read_text() for name in names), "the new results")
    assert site.sources() == names


def test_a_webhook_loses_nothing_to_an_outage_a_kill_or_retention(tmp_path, edge_models, photos):
    received, answer, unblock = [], {"status": 200}, threading.Event()

    def handle(request):
        if answer["status"] is None:
            unblock.wait(30)
        elif (status := answer["status"]) == 200:
            received.append(json.loads(request.body))
            assert request.headers["Idempotency-Key"] == received[-1]["id"]
            request.reply(200)
        else:
            request.reply(status, Location="/elsewhere")

    with serving(handle) as url:
        outputs = [{"type": "webhook", "url": f"{url}/hook?key=hunter2", "timeout": 60}]
        site = Site(tmp_path, edge_models, outputs=outputs, retention_days=1e-9)
        names = site.drop(photos["coffee"], 2)
        with site.start() as daemon:
            wait_for(lambda: len(received) == 2)
            for status in (302, 500, None):  # while it hangs, periods go on
                answer["status"] = status
                for _ in range(2):
                    names += site.drop(photos["coffee"])
                    wait_for(lambda last=names[-1]: last in site.sources())
                if status:
                    daemon.wait_for_log(f"answers HTTP {status}")
            daemon.kill()
        assert "hunter2" not in daemon.log
        answer["status"] = 200
        unblock.set()
        with site.start():
            wait_for(lambda: {result["source"] for result in received} == set(names))
    assert len({(result["source"], result["id"]) for result in received}) == len(names)


def test_mqtt_with_discovery_and_availability(tmp_path, edge_models, photos):
    broker = Broker(tmp_path)
    site = Site(tmp_path, edge_models, {"name": "front door/#1"}, outputs=[broker.output()])
    discovery = r"homeassistant/sensor/[\w-]+/[\w-]+/config"
    with broker.running() as client:
        with site.start():
            wait_for(lambda: heard(client, "amr2/shed/status") == ["online"])
            label, confidence, _state, _storage = map(json.loads, heard(client, discovery))
            assert label["unique_id"] != confidence["unique_id"]
            assert {"topic": "amr2/shed/status"} in label["availability"]
            site.drop(photos["coffee"])
            (state,) = wait_for(lambda: heard(client, label["state_topic"]))
            assert json.loads(state)["label"] == "espresso"
            assert heard(client, "amr2/shed/result") == [state]
            client.publish("homeassistant/status", "online")
            wait_for(lambda: len(heard(client, discovery)) == 8, "discovery again")
        wait_for(lambda: heard(client, "amr2/shed/status")[-1] == "offline", "a clean goodbye")
        with site.start() as daemon:
            wait_for(lambda: heard(client, "amr2/shed/status")[-1] == "online")
            daemon.kill()
        wait_for(lambda: heard(client, "amr2/shed/status")[-1] == "offline", "the will")
        assert len(heard(client, "amr2/shed/result")) == 1


def test_results_wait_for_a_broker_that_is_away(tmp_path, edge_models, photos):
    broker = Broker(tmp_path)
    site = Site(tmp_path, edge_models, outputs=[broker.output()])
    with site.start() as daemon:
        for outage in (1, 2):
            daemon.wait_for_log("the broker cannot be reached", outage)
            names = site.drop(photos["coffee"], 5)
            site.wait_for_results(5 * outage)
            daemon.process.send_signal(
                signal.SIGSTOP
            )  # paused, so that the listener subscribes first
            with broker.running() as client:
                daemon.process.send_signal(signal.SIGCONT)
                daemon.wait_for_log("output mqtt: working again", outage)
                wait_for(lambda: len(heard(client, "amr2/shed/result")) >= 5)
                sources = [json.loads(text)["source"] for text in heard(client, "amr2/shed/result")]
            assert sorted(sources) == names


def test_doctor_tries_the_broker_without_touching_availability(tmp_path, edge_models):
    broker = Broker(tmp_path)
    site = Site(
        tmp_path, edge_models, outputs=[broker.output(), broker.output(name="b", password="no")]
    )
    with broker.running() as client:
        shown = amr2("doctor", "--config", site.config, status=1).stdout
        assert client.heard == []
    assert "✓ output mqtt" in shown
    assert "✗ output b: the broker refuses us (Not authorized); check the user name" in shown


def test_a_result_that_a_webhook_refuses_is_set_aside_and_the_rest_go_on(
    tmp_path, edge_models, photos
):
    received = []

    def handle(request):
        received.append(json.loads(request.body)["source"])
        request.reply(422 if received[-1].endswith("0.jpg") else 200)

    with serving(handle) as url:
        output = {"type": "webhook", "url": url, "exclude_labels": ["espresso"]}
        site = Site(tmp_path, edge_models, outputs=[output])
        with site.start():
            names = site.drop(photos["cat"], 2)
            site.drop(photos["coffee"])
            names += site.drop(photos["cat"])
            wait_for(lambda: sorted(received) == names)
            assert "! output webhook: it refused" in amr2("status", "--config", site.config).stdout
    assert json.loads((site.state / "refused/webhook.jsonl").read_text())["source"] == names[0]


def test_an_old_connections_will_cannot_follow_the_new_ones_online(tmp_path, edge_models):
    broker = Broker(tmp_path)
    old, new = (Site(tmp_path / name, edge_models, outputs=[broker.output()]) for name in "ab")
    with broker.running() as client, old.start() as frozen:
        wait_for(lambda: heard(client, "amr2/shed/status") == ["online"])
        frozen.process.send_signal(signal.SIGSTOP)  # as a connection that the network has lost
        new.state.mkdir()
        shutil.copy(old.state / "identity.json", new.state)  # so that it is the same daemon
        with new.start():
            wait_for(lambda: heard(client, "amr2/shed/status").count("online") == 2)
            frozen.kill()
            client.publish("marker", "").wait_for_publish(5)
            wait_for(lambda: heard(client, "marker"))
            assert heard(client, "amr2/shed/status")[-1] == "online"
