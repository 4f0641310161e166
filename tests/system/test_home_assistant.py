"""Run by ``scripts/check-home-assistant``."""

import json
import os
from types import SimpleNamespace

import pytest

import amr2
from harness.processes import Process
from harness.reference import ROOT
from harness.site import Site
from harness.web import serving
from tests.support.broker import Broker
from tests.support.scenes import crops, examples

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        "AMR2_HOME_ASSISTANT" not in os.environ, reason="see scripts/check-home-assistant"
    ),
]


def test_the_real_home_assistant_shows_states_events_and_pictures(tmp_path, edge_models, photos):
    broker, camera = Broker(tmp_path), SimpleNamespace(frame=photos["coffee"], status=200)
    program = [os.environ["AMR2_HOME_ASSISTANT"], ROOT / "harness/home_assistant.py"]
    output = broker.output(labels=["espresso", "cup", "launch"])

    def rows(entity):
        lines = home.log.rpartition("\n")[0].splitlines()
        found = [json.loads(line[4:]) for line in lines if line.startswith("row ")]
        return [row for row in found if row["entity"] == entity.replace(".", ".amr2_shed_")]

    def shows(entity, state, key="state"):
        home.wait_until(
            lambda: [row.get(key) for row in rows(entity)[-1:]] == [state],
            f"{entity} = {state}",
            40,
        )
        return rows(entity)[-1]

    with (
        broker.running(),
        Process([*program, tmp_path / "home", broker.port], tmp_path / "home.log") as home,
        serving(lambda request: request.reply(camera.status, camera.frame)) as url,
    ):
        home.wait_for_log("started")
        release = [
            f"{os.environ['AMR2_FIRST_RELEASE']}/{part}" for part in ("edge", "models", "shared")
        ]
        sources = [{"type": "folder", "path": "inbox"}, {"type": "folder", "path": "old"}]
        site = Site(tmp_path, edge_models, sources=sources, outputs=[output])
        with site.start(env={"PYTHONPATH": ":".join(release)}):
            site.drop(photos["coffee"])
            shows("sensor.inbox_label", "espresso")
            shows("sensor.old_label", "unknown")
        assert not rows("sensor.inbox_state")

        amr2.teach(examples(photos), models=edge_models).save(tmp_path / "t.task")
        region = {"name": "table", "box": [0.2, 0.2, 0.8, 0.8], "task": "t.task"}
        sources[1] = {
            "type": "snapshot",
            "name": "yard",
            "url": url,
            "interval": 0.1,
            "regions": [region],
        }
        Site(tmp_path, edge_models, sources=sources, outputs=[output])
        with site.start():
            shows("sensor.old_label", None)  # no ghost
            assert shows("sensor.yard_table_state", "cup")["options"] == ["cup", "launch"]
            camera.frame = photos["rocket"]
            shows("sensor.yard_table_state", "launch")
            assert shows("event.yard_table_event", "launch", "event_type")["from"] == "cup"
            assert rows("image.yard_table_picture")[-1]["bytes"] > 1000

            site.drop(crops(photos["camera"], 1)[0])
            shows("sensor.inbox_label", "unknown")  # the filter has ended the espresso
            site.drop(photos["coffee"], 5)
            shows("sensor.inbox_state", "espresso")
            shows("sensor.inbox_label", "espresso")
            before, stored = home.log.count("row "), len(site.results())
            site.drop(photos["coffee"], 10)
            site.wait_for_results(stored + 40)
            assert home.log.count("row ") == before

            camera.status = 500
            shows("sensor.yard_table_state", "unavailable")
            assert rows("sensor.inbox_label")[-1]["state"] == "espresso"
        shows("sensor.inbox_label", "unavailable")
    assert "homeassistant.components.mqtt" not in home.log, home.log  # it has no complaint
