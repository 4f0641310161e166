"""The MQTT output against a real Mosquitto. The tests call it as its sender would."""

import contextlib
import json
import platform
import re

import pytest

from amr2_edge.outputs import mqtt
from amr2_edge.outputs.home_assistant.announcements import configurations, slug
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.records.event import Event, Key, SensorState
from amr2_edge.records.identity import DaemonId, ViewId
from amr2_edge.records.job import Result
from harness.processes import wait_for
from tests.support.broker import Broker, catch_up, heard

# Two installations from before there were ids, on Pis with the same host name.
ONE, TWO = DaemonId("one", "raspberrypi"), DaemonId("two", "raspberrypi")
STATUS = "amr2/shed/status"
DOOR, SLASHED = SensorState(Key("yard", "door")), SensorState(Key("yard/door", None))


def source(name, **details):
    return SensorState(Key(name, None), **{"state": "open", "picture": b"jpeg"} | details)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A busy machine must not look like a broker that does not answer."""
    monkeypatch.setattr(mqtt, "_PATIENCE_S", 60.0)
    monkeypatch.setattr(mqtt, "_ECHO_PATIENCE_S", 60.0)


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    with broker.running() as broker.client:
        yield broker


@contextlib.contextmanager
def running(broker, daemon, *subjects, **changes):
    table = {key: value for key, value in broker.output(**changes).items() if value is not None}
    with contextlib.closing(MqttSettings(**table).for_daemon(daemon).open([])) as output:
        show(output, *subjects)
        yield output


def show(output, *subjects):
    output.show(subjects)
    output.tend()


def tend_until(condition, *outputs):
    def met():
        for output in outputs:
            output.tend()
        return condition()

    return wait_for(met)


def entities(broker):
    """The retained discovery messages, by the name that Home Assistant shows."""
    found = [json.loads(text) for t, text in broker.retained().items() if t.endswith("/config")]
    return {entity["name"]: entity for entity in found}


def shown(broker):
    return {name.removesuffix(" state") for name in entities(broker) if name.endswith(" state")}


def ids(broker):
    return {name: entity["unique_id"] for name, entity in entities(broker).items()}


def cleared(broker):
    catch_up(broker.client)
    return {topic for topic, payload in broker.client.heard if not payload}


def announce_as_the_second_release(broker, *subjects, status="offline"):
    found = {}
    for subject in subjects:  # of two with the same id, it kept the last
        for topic, text in configurations("homeassistant", "amr2/shed", [subject]).items():
            found[topic] = json.dumps({k: v for k, v in json.loads(text).items() if k != "amr2"})
        found["/".join(["amr2/shed/state", *(slug(name) for name in subject.key if name)])] = "open"
    for topic, text in (found | {STATUS: status}).items():
        broker.client.publish(topic, text, retain=True)
    catch_up(broker.client)


def test_the_default_topic_follows_the_daemons_name_and_a_given_one_stays():
    table = MqttSettings(type="mqtt", host="broker")
    assert table.topic == f"amr2/{slug(platform.node())}"
    assert table.for_daemon(ONE).topic == "amr2/raspberrypi"
    assert table.for_daemon(DaemonId("x", "pi.lan-0a1b2c")).topic == f"amr2/{slug('pi.lan-0a1b2c')}"
    given = MqttSettings(type="mqtt", host="broker", topic=table.topic)
    assert given.for_daemon(ONE).topic == table.topic


def test_tables_are_equal_if_they_say_the_same_for_the_same_daemon():
    first, second = (MqttSettings(type="mqtt", host="broker") for _ in range(2))
    assert first.for_daemon(ONE) == second.for_daemon(ONE) == first.for_daemon(ONE).for_daemon(ONE)
    assert first.for_daemon(ONE) != first.for_daemon(TWO)
    assert first == second
    assert first.for_daemon(ONE).model_dump().keys() == first.model_dump().keys()


def test_two_new_installations_with_one_host_name_share_nothing(broker):
    first, second = DaemonId("1", "raspberrypi-aaaaaa"), DaemonId("2", "raspberrypi-bbbbbb")
    with (
        running(broker, first, source("inbox"), topic=None) as one,
        running(broker, second, source("inbox"), topic=None) as two,
    ):
        retained = broker.retained()
        assert (one.note, two.note) == (None, None)
    configs = [json.loads(text) for topic, text in retained.items() if topic.endswith("/config")]
    assert len({entity["unique_id"] for entity in configs}) == 10
    assert retained[f"amr2/{first.name}/status"] == retained[f"amr2/{second.name}/status"]


def test_two_on_one_topic_stay_connected_keep_their_entities_and_say_so(broker, caplog):
    with running(broker, ONE, source("garage")) as one:
        one.follow([(Result("a.jpg", label="car", source_name="garage"), True)])
        with running(broker, TWO, source("porch")) as two:
            tend_until(lambda: one.note and two.note, one, two)
            assert "give one of them its own topic" in one.note
            two.send([Result("b.jpg")])
        tend_until(lambda: one.note is None, one)
        assert broker.retained()[STATUS] == "online"  # although the other has said "offline"
    assert (shown(broker), cleared(broker)) == ({"garage", "porch"}, set())
    assert len(heard(broker.client, "amr2/shed/result")) == 1
    assert caplog.text.count("another amr2 uses the topic amr2/shed") == 2
    connections = re.findall(r" as (amr2\w+)", broker.log)
    assert len(connections) == len(set(connections)) == 2


def test_an_installation_removes_its_own_leftovers_but_not_those_of_one_that_is_away(broker):
    with running(broker, ONE, source("garage"), source("old")), running(broker, TWO, source("x")):
        pass
    with running(broker, ONE, source("garage")) as one:
        assert one.note is None
    assert shown(broker) == {"garage", "x"}
    assert "amr2/shed/state/x" in broker.retained()
    assert not [topic for topic in broker.retained() if "old" in topic]


@pytest.mark.parametrize("leaver", [ONE, TWO])
def test_an_entity_that_both_have_goes_only_when_neither_has_it(broker, leaver):
    def state():
        return entities(broker)["inbox state"]

    with (
        running(broker, ONE, source("inbox", classes=("open", "one"))) as one,
        running(broker, TWO, source("inbox", classes=("open", "two"))) as two,
    ):
        tend_until(lambda: state()["amr2"]["daemons"] == ["one", "two"], one, two)
        first, last = (one, two) if leaver == ONE else (two, one)
        # Each answers a later hello, which proves that it has heard all of that.
        tend_until(lambda: one.note and two.note, one, two)
        catch_up(broker.client)
        broker.client.heard.clear()
        broker.client.publish("amr2/shed/daemon", "third")
        tend_until(lambda: len(heard(broker.client, "amr2/shed/daemon")) == 3, one, two)
        show(first)
        (stayer,) = {"one", "two"} - {leaver.id}
        tend_until(lambda: state()["options"] == ["open", stayer], first, last)
        assert state()["amr2"]["daemons"] == [stayer]
        first.close()
        assert cleared(broker) == set()
        show(last)
        tend_until(lambda: not entities(broker), last)


def test_a_fresh_state_folder_takes_over_the_entities_of_the_one_before(broker):
    with running(broker, ONE, source("inbox")):
        before = ids(broker)
    with running(broker, TWO, source("inbox")) as output:
        assert (ids(broker), output.note) == (before, None)
        show(output)
        assert entities(broker) == {}


def test_an_upgrade_keeps_the_ids_and_removes_what_an_earlier_release_left(broker):
    announce_as_the_second_release(broker, source("inbox"), DOOR, source("old"))
    before = {name: id for name, id in ids(broker).items() if not name.startswith("old")}
    with running(broker, ONE, source("inbox"), DOOR):
        assert ids(broker) == before
    assert "amr2/shed/state/old" not in broker.retained()


def test_the_entities_of_a_neighbour_that_is_not_upgraded_yet_are_left_alone(broker):
    announce_as_the_second_release(broker, source("theirs"), status="online")
    for _ in range(2):  # the second time, the topic says "offline"
        with running(broker, ONE, source("ours")):
            pass
    assert (shown(broker), cleared(broker)) == ({"ours", "theirs"}, set())


def test_an_entity_that_such_a_neighbour_removes_is_announced_again(broker):
    with running(broker, ONE, source("ours")) as output:
        broker.client.publish("homeassistant/sensor/amr2_shed/ours_state/config", "", retain=True)
        assert len(cleared(broker)) == 1
        assert tend_until(lambda: shown(broker), output) == {"ours"}


def test_a_new_connection_of_the_same_daemon_ends_the_old_one(broker):
    with running(broker, ONE), running(broker, ONE) as output:
        assert (broker.retained()[STATUS], output.note) == ("online", None)
    first, second = re.findall(r" as (amr2\w+)", broker.log)
    assert first == second


@pytest.mark.parametrize("restarts", [False, True])
def test_a_rename_keeps_the_entities_and_clears_the_old_topics(broker, restarts):
    old = [source("yard"), SensorState(Key("shed", "door"), state="open", picture=b"jpeg")]
    new = [
        source("garden", id=ViewId("yard", None)),
        SensorState(Key("shed", "gate"), state="open", picture=b"jpeg", id=ViewId("shed", "door")),
    ]
    with running(broker, ONE, *old) as output:
        output.follow([(Result("a.jpg", label="cat", source_name="yard"), True)])
        before = ids(broker)
        if not restarts:
            show(output, *new)
    if restarts:
        with running(broker, ONE, *new):
            pass
    assert ids(broker) == {
        name.replace("yard", "garden").replace("door", "gate"): id for name, id in before.items()
    }
    assert broker.retained()["amr2/shed/state/shed/gate"] == "open"
    assert cleared(broker) == {
        *(f"amr2/shed/{kind}/yard" for kind in ("state", "picture", "alive", "source")),
        *(f"amr2/shed/{kind}/shed/door" for kind in ("state", "picture")),
    }


@pytest.mark.parametrize(("old", "new"), [(DOOR, SLASHED), (SLASHED, DOOR)])
@pytest.mark.parametrize("announced", ["by this run", "by an earlier run", "by an earlier release"])
def test_a_newcomer_with_the_same_usual_id_takes_nothing(broker, old, new, announced):
    if announced == "by an earlier release":
        announce_as_the_second_release(broker, old)
    elif announced == "by an earlier run":
        with running(broker, ONE, old):
            pass
    with contextlib.ExitStack() as stack:
        if announced == "by this run":
            output = stack.enter_context(running(broker, ONE, old))
            before = ids(broker)
            show(output, new, old)
        else:
            before = ids(broker)
            output = stack.enter_context(running(broker, ONE, new, old))
        both = ids(broker)
        assert before.items() < both.items()
        assert len(set(both.values())) == 8
        show(output, new)
    with running(broker, ONE, new):
        assert ids(broker) == {name: id for name, id in both.items() if name not in before}


def test_an_upgrade_leaves_a_disputed_id_with_the_one_that_was_shown(broker):
    announce_as_the_second_release(broker, SLASHED, DOOR)
    before = ids(broker)
    with running(broker, ONE, SLASHED, DOOR):
        assert before.items() < ids(broker).items()
        assert shown(broker) == {"yard/door", "yard door"}


def test_a_broker_that_has_forgotten_everything_is_told_the_same_ids(tmp_path):
    broker = Broker(tmp_path)
    with contextlib.ExitStack() as stack:
        with broker.running():
            output = stack.enter_context(running(broker, ONE, DOOR))
            show(output, SLASHED, DOOR)
            before = ids(broker)
        with broker.running():
            assert tend_until(lambda: ids(broker), output) == before


@pytest.mark.parametrize("discovery", [True, False])
def test_sources_come_and_go_and_there_may_be_none(broker, discovery):
    result = (Result("a.jpg", label="cat", source_name="inbox"), True)
    with running(broker, ONE, discovery=discovery) as output:
        assert broker.retained() == {STATUS: "online"}
        for _ in range(2):
            show(output, source("inbox"))
            output.follow([result])
            assert shown(broker) == ({"inbox"} if discovery else set())
            show(output)
        output.follow([result])  # a frame that was under way
        tend_until(lambda: broker.retained() == {STATUS: "online"}, output)
    catch_up(broker.client)
    assert len(list(filter(None, heard(broker.client, "amr2/shed/source/inbox")))) == 3


def test_nothing_is_written_twice_until_home_assistant_starts_again(broker):
    def configs():
        catch_up(broker.client)
        return heard(broker.client, ".*/config")

    with running(broker, ONE, source("inbox")) as output:
        first = configs()
        broker.client.publish("homeassistant/status", "online")
        tend_until(lambda: len(configs()) > len(first), output)
        show(output, source("inbox"))
        assert configs() == 2 * first
        assert heard(broker.client, "amr2/shed/(state|alive)/inbox") == ["open", "online"]


def test_every_leftover_of_a_large_installation_is_found(broker):
    with running(
        broker, ONE, *(SensorState(Key("park", str(n)), picture=b"x") for n in range(400))
    ):
        pass
    with running(broker, ONE):
        pass
    assert broker.retained() == {STATUS: "offline"}


def test_a_state_is_withdrawn_before_its_class_is(broker):
    with running(broker, ONE, source("inbox", classes=("open", "shut"))) as output:
        catch_up(broker.client)
        broker.client.heard.clear()
        show(output, source("inbox", classes=("up", "shut"), state="up"))
        catch_up(broker.client)
        first, *between, last, _marker = broker.client.heard
    assert (first, last) == (("amr2/shed/state/inbox", "None"), ("amr2/shed/state/inbox", "up"))
    assert [json.loads(text)["name"] for _, text in between] == ["inbox state", "inbox event"]


def test_a_reserved_name_reaches_home_assistant_marked_and_other_readers_as_it_is(broker):
    subject = source("inbox", classes=("None", "unknown (class)"), state="None")
    with running(broker, ONE, subject) as output:
        output.send_events([Event("inbox", None, "unknown (class)", "None", "a.jpg")])
        assert entities(broker)["inbox state"]["options"] == ["None (class)", "unknown (class)"]
        assert broker.retained()["amr2/shed/state/inbox"] == "None (class)"
    catch_up(broker.client)
    (own,), (general,) = (heard(broker.client, f"amr2/shed/event{end}") for end in ("/inbox", ""))
    assert (json.loads(own)["event_type"], json.loads(general)["to"]) == ("None (class)", "None")


def test_a_broker_that_does_not_pass_the_hello_on_still_gets_everything(tmp_path, monkeypatch):
    broker = Broker(tmp_path, "user me\ntopic deny amr2/shed/daemon\ntopic readwrite #\n")
    monkeypatch.setattr(mqtt, "_ECHO_PATIENCE_S", 0.0)
    with broker.running(), running(broker, ONE, source("inbox")):
        assert shown(broker) == {"inbox"}
        assert broker.retained()[STATUS] == "online"
