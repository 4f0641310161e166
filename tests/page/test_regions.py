"""Drawing and naming boxes, with a mouse, the keyboard and fingers."""

import pytest
from selenium.webdriver import ActionChains, Keys

from amr2_shared.images import as_jpeg, decode
from harness.processes import wait_for
from harness.proxy import proxy
from harness.scenes import shifted
from tests.support.browser import needs_chromium, page_at
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]
NAMES = "#region-list input"


@pytest.fixture
def site(tmp_path, edge_models, photos):
    with Stepped(tmp_path, edge_models[:1], sources=[camera("yard")]).start() as running:
        running.show("yard", photos["coffee"], 1)
        yield running


def boxes(site):
    (source,) = site.ask("GET", "/scene.json")["sources"]
    return {view["region"]: view["box"] for view in source["views"] if view["region"]}


def settle(page, site, **wanted):
    near = {name.replace("_", " "): pytest.approx(box, abs=0.012) for name, box in wanted.items()}
    wait_for(lambda: boxes(site) == near, wanted)  # the page may hear of a touch late
    page.reads("#saved", "Changes are saved")
    assert boxes(site) == near


def test_no_name_and_no_box_is_lost_on_a_slow_network(site):
    with proxy(site.page_url(), delay_s=0.3) as url, page_at(f"{url}/#regions") as page:
        page.shows_pictures("#canvas")
        for top, name in ((0.1, "door"), (0.4, "door"), (0.7, "gate")):
            page.drag("#canvas", (0.1, top), (0.3, top + 0.2))
            ActionChains(page.browser).send_keys(name).perform()  # and no Enter
        page.click("h2")
        page.reads("#region-list .wrong", "named 'door'")
        page.has(NAMES, ["door", "door", "gate"])
        page.picture("refused-name")
        page.open("now")
        page.open("regions")
        page.has(NAMES, ["door", "door", "gate"])
        page.type("#region-list .wrong input", "window", Keys.ENTER)
        wait_for(lambda: list(boxes(site)) == ["door", "window", "gate"])


def test_a_double_click_deletes_one_box_and_every_change_can_be_undone(site):
    first, second = [0.1, 0.1, 0.5, 0.5], [0.6, 0.6, 0.9, 0.9]
    site.draw("yard", "a", first)
    site.draw("yard", "b", second)
    with page_at(f"{site.page_url()}/#regions") as page:
        page.shows_pictures("#canvas")
        page.press("#region-list", "Delete a", twice=True)
        page.is_told("Deleted “a”")
        settle(page, site, b=second)
        page.press("#notice", "Undo", twice=True)
        page.is_told("Undone")
        settle(page, site, a=first, b=second)

        page.drag("#canvas", (0.2, 0.2), (0.3, 0.3), shift=True)
        inner = [0.2, 0.2, 0.3, 0.3]
        settle(page, site, a=first, b=second, region_1=inner)
        page.drag("#canvas", (0.45, 0.45), (0.5, 0.45))
        page.drag("#canvas", (0.25, 0.25), (0.25, 0.35))  # it lies under the selected one
        settle(page, site, a=[0.15, 0.1, 0.55, 0.5], b=second, region_1=[0.2, 0.3, 0.3, 0.4])
        ActionChains(page.browser).send_keys(Keys.RIGHT).perform()
        wait_for(lambda: boxes(site)["region 1"][0] > 0.205)
        for _ in range(4):
            page.click("#undo-region")
        page.is_told("Undone: drawing a box")
        settle(page, site, a=first, b=second)


def test_a_finger_moves_only_the_selected_box(site):
    large, small = [0.1, 0.1, 0.7, 0.9], [0.3, 0.4, 0.34, 0.46]
    site.draw("yard", "small", small)
    site.draw("yard", "large", large)
    with page_at(f"{site.page_url()}/#regions", 360) as page:
        page.shows_pictures("#canvas")
        page.touch("#canvas", ((0.32, 0.43), (0.32, 0.43)))
        page.has("#canvas .chosen .tag", ["small"])
        page.touch("#canvas", ((0.335, 0.455), (0.535, 0.655)))  # by its corner
        small = [0.5, 0.6, 0.54, 0.66]
        settle(page, site, large=large, small=small)
        page.picture("small-box")

        page.click("#draw")
        page.touch("#canvas", ((0.2, 0.2), (0.4, 0.5)))
        drawn = {"large": large, "small": small, "region_1": [0.2, 0.2, 0.4, 0.5]}
        settle(page, site, **drawn)

        page.touch("#canvas", ((0.8, 0.9), (0.95, 0.2)))  # a swipe beside the boxes
        page.touch("#canvas", ((0.6, 0.3), (0.65, 0.8)))  # and one across a box
        settle(page, site, **drawn)
        page.click("#draw")
        page.touch("#canvas", ((0.5, 0.5), (0.3, 0.3)), ((0.6, 0.6), (0.8, 0.8)))  # a pinch
        settle(page, site, **drawn)


def test_boxes_that_follow_a_bump_can_be_put_back(site, photos):
    picture, box = decode(photos["coffee"]), [0.2, 0.2, 0.5, 0.5]
    site.draw("yard", "cup", box)
    site.show("yard", photos["coffee"])
    site.show("yard", as_jpeg(shifted(picture, 0.04, 0)), 5)
    with page_at(f"{site.page_url()}/#now") as page:
        page.press("#problems", "Move the boxes with it")
        page.is_told("have been moved")
        assert boxes(site) == {"cup": pytest.approx([0.24, 0.2, 0.54, 0.5], abs=0.003)}
        page.press("#notice", "Undo")
        page.is_told("Undone")
        assert boxes(site) == {"cup": box}


def test_a_box_of_the_file_is_found_and_named_but_not_moved(tmp_path, edge_models, photos):
    box = [0.1, 0.1, 0.5, 0.5]
    cameras = [camera(name, regions=[{"name": "a", "box": box}]) for name in ("yard", "shed")]
    site = Stepped(tmp_path, edge_models[:1], sources=cameras)
    with site.start(), page_at(f"{site.page_url()}/#regions", 360) as page:
        site.show("yard", photos["coffee"], 1)
        page.shows_pictures("#canvas")
        page.touch("#canvas", ((0.3, 0.3), (0.3, 0.3)))
        page.has("#region-list .chosen input", ["a"])
        page.touch("#canvas", ((0.3, 0.3), (0.6, 0.3)))
        page.type(NAMES, "door", Keys.ENTER)
        page.has("#region-list .in-file", ["a"])
        assert [(each.key.region, list(each.box)) for each in site.daemon.owner.current.views] == [
            ("door", box),
            ("a", box),
        ]
        assert not page.count("#region-list button")

        page.type(NAMES, " ", Keys.ENTER)
        page.reads("#region-list .wrong", "needs a name")
        page.choose("#drawn-source", "shed")
        page.has(NAMES, ["a"])


def test_a_typed_name_outlasts_a_reload_and_a_dead_camera_says_so(site):
    site.draw("yard", "a", [0.1, 0.1, 0.5, 0.5])
    site.draw("yard", "b", [0.6, 0.6, 0.9, 0.9])
    with page_at(f"{site.page_url()}/#regions") as page:
        page.one("#canvas .age.live")
        page.type("#region-list li:last-child input", "a", Keys.ENTER)
        page.one("#region-list .wrong")
        page.browser.refresh()
        page.reads("#region-list .wrong", "named 'a'")
        page.type("#region-list .wrong input", "gate")
        page.reads("#saved", "not saved yet")
        page.browser.refresh()
        wait_for(lambda: list(boxes(site)) == ["a", "gate"], "the typed name")
        page.reads("#saved", "Changes are saved")

        site.daemon.sources["yard"].trouble.report("it has stopped answering")
        site.step()
        page.reads("#canvas.dead .age", "last picture")
        page.reads("#dead", "The camera does not answer")
        page.picture("dead-regions")
