"""Events for Home Assistant and for everybody else, through a real Mosquitto."""

import contextlib
import json
from dataclasses import replace

import pytest

from amr2_edge.outputs import mqtt
from amr2_edge.outputs.home_assistant import triggers
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.records.alert import AlertState
from amr2_edge.records.event import Event, Key, SensorState
from amr2_edge.records.job import Result
from harness.processes import wait_for
from tests.support.broker import Broker, catch_up, heard

ALERT = AlertState("left-open", "open", 600)
DOOR = SensorState(Key("yard", "door"), ("open", "shut"), True, "open", b"open", alerts=(ALERT,))


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "_PATIENCE_S", 60.0)
    monkeypatch.setattr(mqtt, "_ECHO_PATIENCE_S", 60.0)
    monkeypatch.setattr(triggers, "_SETTLE_S", 0.0)
    broker = Broker(tmp_path)
    with broker.running() as broker.client:
        yield broker


@pytest.fixture
def running(broker, tmp_path):
    @contextlib.contextmanager
    def running(subject=DOOR, **changes):
        table = MqttSettings(**broker.output(**changes))
        with contextlib.closing(table.open_in(tmp_path, [])) as output:
            output.show([subject])
            output.tend()
            yield output

    return running


def change(to):
    return Event("yard", "door", None, to, "a.jpg")


def alert(to):
    return replace(change(to), alert=ALERT.name, state="open")


def says(broker, output, status):
    broker.client.publish("homeassistant/status", status)
    wait_for(lambda: output.tend() or ("is away" in (output.note or "")) == (status == "offline"))


def sent(broker, path, key="to"):
    catch_up(broker.client)
    return [json.loads(text)[key] for text in heard(broker.client, f"amr2/shed/{path}")]


def wait_for_triggers(broker, output, count):
    wait_for(lambda: output.tend() or len(sent(broker, "(alert-)?trigger/.*")) >= count)


def test_only_home_assistant_waits_while_it_is_away(broker, running):
    with running() as output:
        says(broker, output, "offline")
        output.send_events([change("shut"), change("open")])
        output.send([Result("a.jpg", label="open")])
        assert sent(broker, "event") == sent(broker, "event/yard/door") == ["shut", "open"]
        assert sent(broker, "result", "label") == ["open"]
        assert (sent(broker, "trigger/.*"), output.note[-10:]) == ([], "(2 so far)")
        says(broker, output, "online")
        wait_for_triggers(broker, output, 2)
    assert sent(broker, "trigger/yard/door", "event_type") == ["shut", "open"]
    assert sent(broker, "event") == sent(broker, "event/yard/door") == ["shut", "open"]


def test_a_held_event_outlasts_a_restart_and_follows_new_names(broker, running):
    events = [change("open")]
    with running() as output:
        says(broker, output, "offline")
        output.send_events(events)
    with running(replace(DOOR, key=Key("yard", "gate"), classes=("up", "shut"))) as output:
        output.send_events(events)  # as after a crash
        assert sent(broker, "trigger/.*") == []
        says(broker, output, "online")
        wait_for_triggers(broker, output, 1)
    assert sent(broker, "trigger/yard/gate", "event_type") == ["changed"]


def test_an_alert_comes_after_the_picture_of_its_state_and_is_no_change_of_state(
    broker, running, monkeypatch
):
    monkeypatch.setattr(triggers, "_BETWEEN_ALERTS_S", 0.0)
    with running() as output:
        output.show([replace(DOOR, state="shut", picture=b"shut")])
        output.send_events([alert("on"), alert("off")])
        wait_for_triggers(broker, output, 2)
    picture, on, off = (text for topic, text in broker.client.heard if "shed/alert-" in topic)
    assert (picture, json.loads(on)["has_picture"], json.loads(off)["to"]) == ("open", True, "off")
    assert broker.retained()["amr2/shed/alert-picture/left-open/yard/door"] == "open"
    assert sent(broker, "event", "alert") == ["left-open"] * 2
    assert sent(broker, "(event|trigger)/.*") == []


@pytest.mark.parametrize("how", [{"subject": replace(DOOR, alerts=())}, {"alerts": False}])
def test_an_alert_that_is_taken_away_leaves_nothing(broker, running, how):
    with running() as output:
        output.send_events([alert("on")])
        says(broker, output, "offline")
        output.send_events([alert("off")])
    assert len([topic for topic in broker.retained() if "alert" in topic]) == 5
    with running(**how) as output:
        says(broker, output, "online")
    assert [topic for topic in broker.retained() if "alert" in topic] == []
    assert sent(broker, "alert-trigger/.*") == ["on"]


def test_without_discovery_nothing_is_held_or_kept(broker, running, tmp_path):
    with running(discovery=False) as output:
        output.send_events([change("open")])
    assert (sent(broker, "event"), sent(broker, "trigger/.*")) == (["open"], [])
    assert not (tmp_path / "held").exists()


def test_a_folder_that_cannot_be_written_holds_nothing_up(broker, running, tmp_path):
    (tmp_path / "held").touch()
    with running() as output:
        output.send_events([change("open")])
        assert sent(broker, "trigger/.*") == ["open"]
        assert "a restart would lose the events" in output.note
