"""A state folder and a backup that the page of the third release made open whole, and work on."""

import json
import runpy
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness.processes import amr2
from tests.support import backups, set_up
from tests.support.broker import Broker, heard
from tests.support.stepped import Stepped

FOLDER = Path(__file__).with_name("state-d9cae64")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
make = SimpleNamespace(**runpy.run_path(FOLDER / "make.py"))
NAMES = ("source_name", "region", "label", "from", "to", "state")
RENAMED = {"yard": "drive", "door": "gate", "raised": "up"}
INBOX = {"after": "delete", "visit_gap": 3, "keep_learning": True}
ROUTES = (
    *("/", "/status.json", "/states.json", "/metrics", "/healthz", "/frame.jpg?source=drive"),
    *("/results.json", "/events.json", "/results.csv", "/events.csv"),
)


@pytest.fixture
def camera():
    with set_up.answering(make.frame("closed")) as place:
        yield place


@pytest.fixture
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    with broker.running() as broker.client:
        yield broker


@pytest.fixture
def site(tmp_path, edge_models, camera, broker):
    with tarfile.open(FOLDER / "state.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    ports = EXPECTED["ports"]
    for file in tmp_path.rglob("set-up.json"):
        text = file.read_text().replace(f"http://127.0.0.1:{ports['camera']}", camera.url)
        file.write_text(text.replace(f'"port": {ports["broker"]}', f'"port": {broker.port}'))
    site = Stepped(tmp_path, edge_models[:1], INBOX, retention_days=36500)
    site.clock.wall_ahead_s, site._dropped = EXPECTED["stopped_at"] + 10, 1000
    return site


def assert_has(records, expected):
    """A later release may add keys."""
    assert len(records) >= len(expected)
    for record, each in zip(records, expected, strict=False):
        assert {key: record.get(key) for key in each} == each


def as_named_now(records):
    return [
        {key: RENAMED.get(value, value) if key in NAMES else value for key, value in each.items()}
        for each in records
    ]


def test_the_commands_read_it_before_any_daemon_has(site):
    for command in ("results", "events"):
        assert_has(make.printed(site, command), EXPECTED[command])
    keys = ("task", "step", "teacher", "model_labelled", "remark")
    assert_has(
        make.printed(site, "learnt"), [{k: each[k] for k in keys} for each in EXPECTED["learnt"]]
    )
    assert {each["state"] for each in make.printed(site, "states")} >= {"closed"}


def test_everything_is_there_after_each_start(site):
    for _ in range(2):
        with site.start():
            assert make.reported(site) == {key: EXPECTED[key] for key in make.reported(site)}
            for kind in ("results", "events"):
                found = site.ask("GET", f"/{kind}.json?limit=1000")
                assert_has(found[::-1], as_named_now(EXPECTED[kind]))
            review = [each["picture"] for each in site.ask("GET", "/review.json")]
            for path in (*EXPECTED["pictures"], *review):
                assert site.ask("GET", path).content.startswith(b"\xff\xd8")
            states = {each["region"]: each["state"] for each in site.ask("GET", "/states.json")}
            assert states["gate"] == "closed"
    assert "it watches drive gate" in amr2("doctor", "--config", site.config).stdout


def test_it_goes_on_working(site, camera, broker):
    with site.start():
        broker.wait_for_subscriber("homeassistant/status")
        broker.client.publish("homeassistant/status", "online")
        held = next(each for each in EXPECTED["events"][::-1] if each["to"] == "closed")
        site.step_until(
            lambda: any(held["id"] in text for text in heard(broker.client, ".*trigger.*")),
            "the event that was held for Home Assistant",
        )
        make.show(site, camera, "open", "up")
        site.step_until(lambda: site.events()[-1].alert == "left open", "the alert")
        assert site.problems() == []
        (question,) = (q for q in site.ask("GET", "/review.json") if q["task"] == "roller")
        assert question["id"] in EXPECTED["questions"]
        site.ask("POST", f"/review/{question['id']}", json={"label": "closed"})
        site.teach(1)
        assert site.task(1)["counts"] == [5, 5]
        make.show(site, camera, "closed", "closed")
        (result,) = site.label(make.as_jpeg(make.draw("parcel", 0)))
        assert (result.label, bool(result.visit)) == ("parcel", True)
        for path in ROUTES:
            site.ask("GET", path)


@pytest.mark.parametrize("by", ["page", "command"])
def test_the_backup_gives_the_same_sensors(tmp_path, edge_models, camera, by):
    site = Stepped(tmp_path, edge_models[:1], INBOX)
    if by == "command":
        amr2("restore", FOLDER / "home.amr2", "--config", site.config)
    with site.start():
        if by == "page":
            backups.upload(site, (FOLDER / "home.amr2").read_bytes())
        found = make.reported(site)
        assert all(each in found["entries"] for each in EXPECTED["entries"][1:])
        drive = next(each["id"] for each in found["entries"] if each["name"] == "drive")
        set_up.change(site, drive, url=f"{camera.url}/still", password="pw", send_secrets=True)
        make.show(site, camera, "open", "up")
        assert make.reported(site)["tasks"] == EXPECTED["tasks"]
        assert make.printed(site, "learnt")[0]["step"] == EXPECTED["learnt"][0]["step"] == 1
