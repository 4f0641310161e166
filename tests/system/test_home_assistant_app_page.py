"""From a new app to a sensor, in Chromium, through ingress and in Home Assistant's frame."""

import itertools
import json
import re
from types import SimpleNamespace

import pytest
from selenium.webdriver import ActionChains, Keys

from harness.processes import wait_for
from harness.supervisor import Supervisor, ingress
from tests.support.broker import Broker, heard
from tests.support.browser import needs_chromium, page_at
from tests.support.container import Container
from tests.support.scenes import crops

pytestmark = [pytest.mark.slow, needs_chromium]


def test_a_picked_camera_becomes_a_sensor_that_outlasts_a_restart(tmp_path, edge_models, photos):
    app, broker, camera = Container(tmp_path, edge_models), Broker(tmp_path), SimpleNamespace()
    scenes = {name: itertools.cycle(crops(photos[name], 12)) for name in ("coffee", "rocket")}
    camera.scene = "coffee"

    with (
        Supervisor().running() as supervisor,
        broker.running() as client,
        ingress(app.port) as (home, _),
        app.start(**supervisor.environment_of_a_start()) as daemon,
        page_at(home) as page,
    ):
        supervisor.cameras["camera.shelf"] = "Shelf", lambda: next(scenes[camera.scene])
        page.browser.switch_to.frame(0)
        page.reads("#problems", "Mosquitto")
        supervisor.offer_broker(broker.port, "me", "hunter2")
        page.press("#welcome", "Add a camera")
        page.click("[data-way=home-assistant]")
        page.has("#found-cameras button", ["Shelf"])
        assert not page.count(".editing input")
        page.picture("app-cameras")
        page.press("#found-cameras", "Shelf")
        page.shows_pictures(".tried")
        page.click(".more")
        page.type("[name=interval]", "0.25")
        page.click("[name=skip_unchanged]")
        page.click(".save")

        page.shows_pictures("#canvas")
        page.drag("#canvas", (0.1, 0.1), (0.9, 0.9))
        page.type("#region-list input", "middle", Keys.ENTER)
        wait_for(lambda: [each.region for each in app.results()[-1:]] == ["middle"])
        page.press("main", "Next: teach")
        page.type("[name=name]", "shelf")
        page.type("#answers li:nth-child(1) input", "cup")
        page.type("#answers li:nth-child(2) input", "rocket")
        page.click("#task-form .primary")
        for key, camera.scene in (("1", "coffee"), ("2", "rocket")):
            enough = len(app.results()) + 12
            wait_for(lambda count=enough: len(app.results()) >= count)
            wait_for(lambda: page.click("#capture") or page.count(TAKEN) >= 8, "eight pictures")
            page.one("#capture:not([aria-disabled])")
            chosen = page.run(f"return {EACH}.map((tile) => tile.click()).length", TAKEN)
            page.reads("#selected", f"{chosen} selected")
            ActionChains(page.browser).send_keys(key).perform()
            page.is_told(f"{chosen} pictures labelled")
            page.one("#classes button:not([aria-disabled])")
        page.click("#teach")
        page.reads("#teach-state", "In use.")
        sensor = json.loads(
            wait_for(lambda: [c for c in heard(client, CONFIG) if '"cup"' in c])[-1]
        )
        wait_for(lambda: heard(client, sensor["state_topic"])[-1:] == ["rocket"])
        page.open("setup")
        page.reads("#outputs .entry", "comes from Home Assistant")
        assert not page.count("#outputs .entry button")
        page.picture("app-set-up")

        assert daemon.stop() == 0
        assert not app.files_with(supervisor.token)
        camera.scene = "coffee"
        with app.start(TEST_HOST_NAME="another", **supervisor.environment_of_a_start()):
            wait_for(lambda: heard(client, sensor["state_topic"])[-1:] == ["cup"])
            page.open("now")
            page.has(".sensor .state b", ["cup"])
        configs = [text for topic, text in broker.retained().items() if re.fullmatch(CONFIG, topic)]
        assert [json.loads(text)["unique_id"] for text in configs] == [sensor["unique_id"]]


CONFIG = ".*_state/config"
EACH = "[...document.querySelectorAll(arguments[0])]"
TAKEN = "#pictures button[title]"
