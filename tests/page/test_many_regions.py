"""Now with many boxes and many alerts, beside a folder that nobody uses."""

import pytest
from selenium.webdriver import ActionChains, Keys

from amr2_edge.sources.folder.settings import FolderSettings
from tests.support.browser import needs_chromium, page_at

pytestmark = [pytest.mark.slow, needs_chromium]
NAMES = ".views .name bdi"


def bays(*numbers):
    return [f"bay {number}" for number in numbers]


@pytest.fixture
def site(tmp_path, scene):
    """The odd bays show the left half of the picture, and the even ones the right half."""
    regions = [
        {"name": f"bay {n}", "box": [0.5 * (1 - n % 2), 0, 0.5 * (2 - n % 2), 1]}
        for n in range(12, 0, -1)
    ]
    alert = {"name": "overstay", "source": "room", "state": "cup", "after": 60}
    own = {"regions": regions, "task": tmp_path / "things.task"}
    site = scene.site(tmp_path, [alert], source=own)
    del site.settings["task"]
    inbox = FolderSettings(type="folder", name="inbox", path=site.inbox, settle=0.0)
    site.settings["sources"].insert(0, inbox)
    site.clock.wall_ahead_s -= 3600
    with site.start():
        yield site


def top_of(page, selector):
    return page.one(selector).rect["y"]


def test_the_list_finds_a_bay_and_the_longest_stay(site):
    site.see("launch", "cup")
    site.wait(30)
    with page_at(site.page_url(), 360) as page:
        page.has(NAMES, bays(*range(1, 13)))
        assert top_of(page, ".totals") < top_of(page, ".sensor .frame") < top_of(page, ".views")
        page.click(".totals li:first-child button")
        page.has(".totals [aria-pressed=true]", ["6 cup"])
        page.has(NAMES, bays(2, 4, 6, 8, 10, 12))
        assert page.count(".box.aside") == 6

        site.see("cup", "cup")
        page.has(NAMES, bays(*range(1, 13)))
        page.press(".views", "Since")
        page.has(NAMES, bays(2, 4, 6, 8, 10, 12, 1, 3, 5, 7, 9, 11))
        assert page.one(".views time").get_attribute("datetime") == site.now("bay 2")["since"]
        page.click(".views .rows button")
        page.has(".sensor .tag", ["bay 2: cup"])
        ActionChains(page.browser).send_keys(Keys.DOWN).perform()
        page.has(".pointed h3", ["bay 4"])
        page.picture("many-regions")

        site.see("launch", "launch")  # the total that narrows the list is now 0
        page.has(".views .now", ["launch"] * 12)


def test_alerts_share_one_banner_below_a_fault_and_the_header_says_so(site):
    site.see("cup")
    with page_at(site.page_url()) as page:
        page.has("#verdict", ["Healthy"])
        site.wait(70)
        page.has("#verdict.bad", ["6 alerts"])
        page.has("#problems b", ["6 alerts: overstay"])
        assert (page.count("#problems p"), page.count(".views .icon")) == (1, 6)
        page.press("#problems", "Show all 6")
        page.one("#problems p:nth-of-type(6)")

        site.daemon.sources["room"].trouble.report("it has stopped answering")
        site.step()
        page.has("#problems b", ["Source “room”", "6 alerts: overstay"])
        page.has("#verdict.bad", ["Needs attention"])
        page.picture("many-alerts")


def test_an_unused_folder_comes_last_and_has_no_card_until_it_has_a_picture(site, photos):
    site.see("cup")
    with page_at(site.page_url()) as page:
        page.has(".sensor h2", ["things"])
        page.reads("#unused", "“inbox”")
        page.open("regions")
        page.has("#drawn-source option", ["room", "inbox"])
        page.open("now")
        site.drop(photos["cat"])
        site.step_until(lambda: any(each.source_name == "inbox" for each in site.results()))
        page.has(".sensor h2", ["things", "inbox"])
        assert not page.count("#unused")
