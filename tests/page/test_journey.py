"""From an empty daemon to a sensor in Home Assistant, with no terminal, in Chromium.

With ``AMR2_SCREENSHOTS`` naming a folder, each step is pictured there, light and dark.
"""

import itertools
import json
from types import SimpleNamespace

import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys

from amr2_shared.images import as_jpeg, decode
from harness.processes import wait_for
from harness.proxy import proxy
from harness.scenes import as_a_camera_sees
from harness.site import Site
from harness.web import serving
from tests.support.broker import Broker, heard
from tests.support.browser import needs_chromium, page_at
from tests.support.scenes import crops


def frames(photos, name):
    """A shelf, with a part of that photo on its right half."""
    for number, part in enumerate(itertools.cycle(crops(photos[name], 12))):
        picture = decode(photos["cat"]).resize((640, 360), Image.Resampling.BICUBIC)
        picture.paste(decode(part).resize((256, 216)), (320, 72))
        yield as_jpeg(as_a_camera_sees(picture, number))


@pytest.mark.parametrize("width", [1200, pytest.param(360, marks=pytest.mark.slow)])
@needs_chromium
def test_from_an_empty_daemon_to_an_alert(tmp_path, edge_models, photos, width):
    """The phone comes through a proxy that rewrites Host, under a path, on a slow network."""
    scenes = {name: frames(photos, name) for name in ("coffee", "rocket")}
    camera = SimpleNamespace(scene="coffee", asked=0)
    broker, is_phone = Broker(tmp_path), width < 600
    site = Site(tmp_path, edge_models[:1], period=0.5, sources=[])

    def shows(scene):
        """Wait until the camera's latest frame is of that scene."""
        camera.scene, before = scene, camera.asked
        wait_for(lambda: camera.asked >= before + 3)
        for _ in range(3):  # periods, of which the last began after that
            site.wait_for_results(len(site.results()) + 1)

    def answer(request):
        camera.asked += 1
        request.reply(200, next(scenes[camera.scene]))

    with (
        serving(answer) as url,
        broker.running() as client,
        site.start(),
        proxy(site.page_url(), "/house/amr2", delay_s=0.15) as slow,
        page_at(slow if is_phone else site.page_url(), width) as page,
    ):
        page.reads("#welcome", "Welcome")
        page.picture("1-welcome")
        page.press("#welcome", "Add a camera")
        page.one("[data-way=snapshot]")
        page.picture("2-ways")
        page.click("[data-way=snapshot]")
        page.click(".more")
        page.type("[name=name]", "shelf")
        page.type("[name=interval]", "0,25")
        page.click("[name=skip_unchanged]")
        page.type("[name=url]", url, Keys.ENTER)
        page.shows_pictures(".tried")
        page.picture("3-tried")
        page.click(".save", twice=True)

        page.shows_pictures("#canvas")
        if is_phone:
            page.click("#draw")
            page.touch("#canvas", ((0.5, 0.2), (0.9, 0.8)))
        else:
            page.drag("#canvas", (0.5, 0.2), (0.9, 0.8))
        page.type("#region-list input", "right <i>", Keys.ENTER)
        wait_for(lambda: [each.region for each in site.results()[-1:]] == ["right <i>"])
        ((region,),) = json.loads((site.state / "regions.json").read_text())["regions"].values()
        assert region["box"] == pytest.approx([0.5, 0.2, 0.9, 0.8], abs=0.01)
        page.picture("4-regions")

        page.press("main", "Next: teach")
        page.type("[name=name]", "shelf")
        page.type("#answers li:nth-child(1) input", "cup")
        page.type("#answers li:nth-child(2) input", "rocket")
        page.picture("5-task")
        page.click("#task-form .primary", twice=True)
        page.one("#capture")

        for key, scene in (("1", "coffee"), ("2", "rocket")):
            shows(scene)

            def has_taken_enough():
                page.click("#capture")
                return page.count(TAKEN) >= 8

            wait_for(has_taken_enough, "eight pictures")
            page.one("#capture:not([aria-disabled])")
            chosen = page.run(f"return {EACH}.map((tile) => tile.click()).length", TAKEN)
            page.reads("#selected", f"{chosen} selected")
            page.picture("6-labelling")
            ActionChains(page.browser).send_keys(key).perform()
            page.is_told(f"{chosen} pictures labelled")
            page.one("#classes button:not([aria-disabled])")
        page.click("#teach", twice=True)
        page.reads("#teach-state", "In use.")
        page.reads("#report .verdict", " examples")  # of one minute, which may be too few occasions
        page.picture("7-report")

        page.open("setup")
        page.click("#add-outputs")
        page.click("[data-way=mqtt]")
        page.type("[name=host]", "127.0.0.1")
        page.type("[name=port]", str(broker.port), Keys.ENTER)
        page.reads(".tried .bad", "check the user name and password")
        page.type("[name=username]", "me")
        page.type("[name=password]", "hunter2", Keys.ENTER)
        page.one(".tried .good")
        page.click(".save")
        page.click("#add-alerts")
        page.type("[name=name]", "cup left out")
        page.choose("[name=state]", "cup")
        page.type("[name=after]", "0.01")
        page.picture("8-alert")
        page.click(".save")
        page.has(".entry b", ["shelf", "mqtt", "cup left out"])
        page.picture("9-set-up")

        def state():
            return [each.label for each in site.events() if not each.alert][-1:]

        wait_for(lambda: state() == ["rocket"])
        camera.scene = "coffee"
        wait_for(lambda: state() == ["cup"])
        configs = wait_for(lambda: [*filter(None, heard(client, ".*_state/config"))])
        sensor = json.loads(configs[-1])
        wait_for(lambda: heard(client, sensor["state_topic"])[-1:] == ["cup"])
        assert sensor["options"] == ["cup", "rocket"]
        page.open("now")
        page.has(".sensor .state b", ["cup"])
        page.reads("#problems", "Alert: cup left out")
        page.one(".sensor .track path[d^=M]")
        assert not page.count("#welcome")
        page.picture("10-now")

        page.open("history")
        page.click("#found .picture:has([alt$='→ cup'])")
        page.reads("#enlarged dl", "right <i>")
        page.shows_pictures("#enlarged")
        page.press("#enlarged .corrections", "rocket", twice=True)
        page.is_told("an example of “rocket”")
        page.picture("11-enlarged")
        page.press("#notice", "Undo")
        page.is_told("Undone")
        page.press("#enlarged", "Close")
        page.picture("12-history")
        assert not page.count("main i")


EACH = "[...document.querySelectorAll(arguments[0])]"
TAKEN = "#pictures button[title]"
