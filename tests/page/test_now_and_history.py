"""The sensors' cards, a daemon that hangs, and the History's filters."""

import os
import signal

import pytest
from selenium.webdriver import ActionChains, Keys

from amr2_edge.web.sensors import last_day
from harness.processes import wait_for
from harness.proxy import proxy
from harness.site import Site
from tests.support.browser import needs_chromium, page_at


def test_the_last_day_of_each_view(tmp_path, scene):
    with scene.site(tmp_path, alerts=[]).start() as site:
        site.see("cup")
        site.wait(1190)
        site.see("launch")
        site.wait(290)
        site.see("cup")
        site.wait(300)
    day = last_day(site.daemon.setup, site.clock.wall())
    left, right = ([(count, dict(own)) for count, own in each["runs"]] for each in day["views"])
    before, halves = (141, {"unknown": 1}), {"launch": 0.5, "cup": 0.5}
    assert left == [before, (2, {"cup": 1}), (1, halves)]
    assert right == [before, (3, {"launch": 1})]


@pytest.mark.slow
@needs_chromium
@pytest.mark.parametrize("width", [1200, 360])
def test_a_card_names_its_boxes_and_looks_dead_with_its_camera(tmp_path, scene, width):
    regions = [{"name": f"bay {n}", "box": [n // 3 / 2, 0, n // 3 / 2 + 0.5, 1]} for n in range(4)]
    site = scene.site(tmp_path, alerts=[], source={"regions": regions})
    site.clock.wall_ahead_s -= 3600
    with site.start(), page_at(site.page_url(), width) as page:
        site.see("cup")
        page.has(".totals li", ["3 cup", "1 launch"])
        page.shows_pictures(".sensor")
        page.click(".box[title^='bay 3']")
        page.has(".pointed :is(h3, b)", ["bay 3", "launch"])
        page.reads(".pointed", "since")
        ActionChains(page.browser).send_keys(Keys.RIGHT).perform()
        page.has(".sensor .tag", ["bay 0: cup"])
        assert not page.count(".dead")

        site.daemon.sources["room"].trouble.report("it has stopped answering; check its power")
        site.step()
        page.reads(".dead .veil", "The camera does not answer")
        page.reads(".dead .age", "last picture")
        page.reads("#problems", "It has stopped answering; check its power.")
        page.picture("dead-camera")
        site.daemon.sources["room"].trouble.clear()
        site.step()
        page.has("#verdict", ["Healthy"])

        site.clock.driver.time += 20  # and the loop has not moved
        page.reads("#problems", "amr2 is stuck")
        site.step()
        page.has("#verdict", ["Healthy"])


@pytest.mark.slow
@needs_chromium
def test_a_hung_daemon_shows_within_ten_seconds_of_the_pages_timers(tmp_path, edge_models):
    site = Site(tmp_path, edge_models[:1])
    with site.start() as daemon, page_at(site.page_url()) as page:
        page.has("#verdict", ["Healthy"])
        page.run(
            "const timer = setTimeout; window.waits = new Set(); window.slowness = 1;"
            "window.setTimeout = (work, ms) => waits.add(ms) && timer(work, ms)"
        )
        wait_for(lambda: page.run("return waits.size") >= 3, "a whole round of asking")
        os.kill(daemon.process.pid, signal.SIGSTOP)
        try:
            page.reads("#silence", "amr2 does not answer")
            page.picture("hung")
        finally:
            os.kill(daemon.process.pid, signal.SIGCONT)
        pause_ms, patience_ms, *_ = sorted(page.run("return [...waits]"))
        assert pause_ms + patience_ms < 10_000
        page.has("#verdict", ["Healthy"])


@pytest.mark.slow
@needs_chromium
def test_filters_survive_a_reload_and_a_failed_list_is_not_shown(tmp_path, scene):
    broken = []

    def fail(request):
        return 502 if broken and "events.json" in request.path else None

    with (
        scene.site(tmp_path, alerts=[]).start() as site,
        proxy(site.page_url(), "/amr2", on_request=fail) as url,
    ):
        site.see("cup")
        site.see("launch")
        site.lose_camera(50)
        with page_at(f"{url}/#history") as page:
            page.choose("[name=region]", "left")
            page.has("#found b", ["launch → unknown", "cup → launch", "cup"])
            page.choose("[name=label]", "unknown")
            page.click("[name=pictures]")
            page.browser.refresh()
            page.has("#found b", ["launch → unknown"])
            page.has("#filters select", ["", "left", "unknown"])
            assert page.one("[name=pictures]").is_selected()

            broken.append(True)
            page.choose("[name=label]", "cup")
            page.reads("#found", "could not be loaded")
            assert not page.count("#found li")
            page.picture("failed-history")
            broken.clear()
            page.press("#found", "Try again")
            page.has("#found b", ["cup"])
