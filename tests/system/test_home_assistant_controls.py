"""The button, the switch and the sensors with numbers in the real Home Assistant;
``scripts/check-home-assistant`` runs these tests.
"""

import contextlib
import sqlite3
from dataclasses import replace

from amr2_edge.records.event import Key, SensorState, TaskName
from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.track_record import TrackRecord
from harness.site import Site
from harness.web import serving
from tests.support.garage import Scene
from tests.support.home import NEEDS_HOME_ASSISTANT, installed, output_of, show

pytestmark = NEEDS_HOME_ASSISTANT


def test_a_button_asks_a_switch_pauses_and_a_failing_store_shows(tmp_path, edge_models, photos):
    scene = Scene(photos, edge_models[:1])
    scene.task.save(tmp_path / "things.task")
    pictures = [scene.examples[label][0] for label in ("cup", "launch")]
    with installed(tmp_path) as home, serving(lambda r: r.reply(200, pictures.pop(0))) as url:
        camera = {"type": "snapshot", "name": "bench", "url": url, "only_when_asked": True}
        settings = {"sources": [camera], "outputs": [home.broker.output()], "task": "things.task"}
        site = Site(tmp_path, scene.models, period=600, **settings)
        home.start()
        with site.start():
            home.shows("switch.bench_paused", "off")
            home.shows("sensor.storage", "ok")
            home.call("press", "button.bench_ask")
            home.shows("sensor.bench_state", "cup")
            with contextlib.closing(sqlite3.connect(site.state / "results.db")) as intruder:
                intruder.execute("BEGIN EXCLUSIVE")
                home.call("press", "button.bench_ask")
                home.shows("sensor.bench_state", "launch")
                home.shows("sensor.storage", "failing")
            home.call("turn_on", "switch.bench_paused")
            home.shows("switch.bench_paused", "on")
            home.shows("sensor.bench_state", "unknown")
            home.shows("sensor.bench_sight", "paused")
            home.shows("sensor.storage", "ok")
        home.shows("switch.bench_paused", "unavailable")
        with site.start():
            home.shows("switch.bench_paused", "on")
            home.call("turn_off", "switch.bench_paused")
            home.shows("switch.bench_paused", "off")


def test_counts_readings_scores_and_the_track_record_are_sensors(tmp_path):
    def sensor(name, classes, state, quantity, findings, **more):
        return SensorState(
            *(Key(name, None), classes, True, state),
            task=TaskName(name, name, classes or ()),
            quantities=(quantity,),
            findings=findings,
            **more,
        )

    street = sensor(
        *("street", ("bus", "nothing"), "bus"),
        *(Quantity("counts", class_id=0), Findings(counts={"bus": 2})),
    )
    tank = sensor("tank", None, "41.5", Quantity("value", "%"), Findings(value=41.5, unit="%"))
    bench = sensor(
        *("bench", ("usual", "unusual"), "unusual", Quantity("score"), Findings(score=1.4)),
        track_record=TrackRecord(47, 48),
    )
    with installed(tmp_path) as home:
        home.start()
        with output_of(home, "one") as output:
            show(output, street, tank, bench)
            home.shows("sensor.street_bus_count", "2")
            home.shows("sensor.bench_score", "1.4")
            shown = home.shows("sensor.tank_value", "41.5")
            assert (shown["unit_of_measurement"], shown["state_class"]) == ("%", "measurement")
            home.shows("sensor.bench_checks", "right in 47 of 48 checks this month")
            home.shows("binary_sensor.bench_often_wrong", "off")

            bench = replace(bench, track_record=TrackRecord(7, 10, warning="it is often wrong"))
            show(output, *(replace(each, state="unknown") for each in (street, tank)), bench)
            home.shows("sensor.street_bus_count", "unknown")
            home.shows("sensor.tank_value", "unknown")
            home.shows("binary_sensor.bench_often_wrong", "on")
