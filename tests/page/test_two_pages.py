"""The page on two devices at once: each shows the other's changes, and neither erases them.

With ``AMR2_SCREENSHOTS`` naming a folder, the pages are pictured there.
"""

import pytest
from selenium.webdriver import Keys

from harness.processes import wait_for
from tests.support.browser import Page, chromium, needs_chromium
from tests.support.scenes import examples
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]


def test_two_pages_at_once(tmp_path, edge_models, photos):
    site, names = Stepped(tmp_path, edge_models[:1], sources=[]), "#region-list input"

    def boxes():
        (source,) = site.ask("GET", "/scene.json")["sources"]
        return {view["region"]: view["box"] for view in source["views"]}

    with site.start(), chromium(1200, 800) as first, chromium(1200, 800) as second:
        desk, phone = Page(first, site.page_url()), Page(second, site.page_url())
        for part in ("now", "history", "teach", "setup", "regions"):
            desk.open(part)
            desk.has("#verdict", ["Healthy"])
            desk.picture(f"no-source-{part}")
        desk.reads("main", "No camera yet")
        site.reload(sources=[camera("yard")])
        site.step()
        site.show("yard", photos["coffee"], 1)

        # The desk's focus stays in the name that it typed, and it still hears of the phone's box.
        desk.shows_pictures("#canvas")
        desk.drag("#canvas", (0.05, 0.05), (0.25, 0.25))
        desk.type(names, "door", Keys.ENTER)
        phone.open("regions")
        phone.has(names, ["door"])
        phone.shows_pictures("#canvas")
        phone.click("#add-region")
        desk.has(names, ["door", "region 1"])
        assert desk.run("return document.activeElement.value") == "door"

        desk.fall_asleep()
        phone.type("#region-list li:last-child input", "gate", Keys.ENTER)
        before = wait_for(lambda: boxes().get("gate"))
        phone.drag("#canvas", (0.5, 0.5), (0.6, 0.5))
        wait_for(lambda: boxes()["gate"][0] > before[0])
        desk.click("#region-list li:last-child button")
        desk.is_told("'gate' has been changed from another page")
        desk.has(names, ["door", "gate"])
        desk.picture("refused-region")
        desk.wake()

        gate = ["yard", site.region("gate")["id"]]
        number = site.make_task("shelf", examples(photos, 4), [gate])
        site.show("yard", photos["coffee"])
        state = site.states()["yard", "gate"]
        phone.click("#region-list li:last-child button")
        wait_for(lambda: "gate" not in boxes())
        phone.press("#notice", "Undo")
        wait_for(lambda: "gate" in boxes() and site.task(number)["is_in_use"])

        for page in (desk, phone):
            page.open("teach")
            page.click("#edit-task")
        phone.type("[name=name]", "mantel")
        phone.type("#answers input", "mug")
        phone.click("#task-form .primary")
        wait_for(lambda: site.task(number)["name"] == "mantel")
        desk.click("#another")
        desk.type("#answers li:nth-child(3) input", "empty")
        desk.click("#task-form .primary")
        desk.reads("#task-form", "'mantel' has been changed from another page")
        desk.has("#task-form input:not([type])", ["mantel", "mug", "launch", "empty"])
        desk.picture("refused-task")
        desk.click("#task-form .primary")
        phone.has("#shown bdi", ["mug", "launch", "empty"])
        phone.picture("renamed")
        assert (site.task(number)["name"], site.task(number)["counts"]) == ("mantel", [4, 4, 0])
        site.step()
        assert (state, site.states()["yard", "gate"]) == ("cup", "mug")
