"""The button, the switch and the daemon's own sensor in the real Home Assistant;
``scripts/check-home-assistant`` runs these tests.
"""

import contextlib
import sqlite3

from harness.site import Site
from harness.web import serving
from tests.support.garage import Scene
from tests.support.home import NEEDS_HOME_ASSISTANT, installed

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
