"""Quick presses, the keyboard's focus, and names that are long or run from right to left."""

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support import set_up
from tests.support.browser import needs_chromium, page_at
from tests.support.cards import Trail
from tests.support.scenes import examples
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]
OPEN, SHUT = "פתוח", "סגור"
LEFT_OF = """
const text = document.querySelector(arguments[0]).firstChild, range = new Range();
range.setStart(text, text.data.indexOf(arguments[1]));
range.setEnd(text, range.startOffset + 1);
return range.getBoundingClientRect().left;
"""


@pytest.fixture
def site(tmp_path, edge_models):
    cameras = [camera("yard", confirm=1, min_confidence=0.0), camera("porch")]
    with Stepped(tmp_path, edge_models[:1], sources=cameras).start() as running:
        yield running


def test_enlarged_pictures_are_leafed_through_by_quick_clicks_and_keys(tmp_path, scene, photos):
    site = scene.site(
        tmp_path, alerts=[], source={"type": "folder", "visit_gap": 60, "regions": []}
    )
    Trail(photos).put(site.inbox, dict.fromkeys((0, 5, 9, 4000, 8000), "fox"))
    with site.start():
        site.step_until(lambda: site.wait(10) or sum(bool(e.visit) for e in site.events()) == 3)
        with page_at(f"{site.page_url()}/#history") as page:
            page.click("#found .picture")
            page.press("#enlarged", "Next", twice=True)
            page.reads("#enlarged .steps", "3 of 3")
            page.press("#enlarged", "Show the visit's photos")
            page.reads("#enlarged .steps", "1 of 3")
            ActionChains(page.browser).send_keys(Keys.RIGHT).perform()
            page.reads("#enlarged .steps", "2 of 3")


def test_the_focus_follows_the_forms_and_comes_back_from_a_question(site, photos):
    with set_up.answering(photos["cat"]) as place, page_at(f"{site.page_url()}/#setup") as page:
        set_up.add_camera(site, place, "gate")
        page.press("#sources", "Remove gate")
        page.press("#question", "Cancel")
        page.has_focus("[aria-label='Remove gate']")
        page.press("#sources", "Change gate")
        page.click("#add-sources")
        page.has_focus(".way")
        page.click("#add-alerts")
        ActionChains(page.browser).send_keys("dark", Keys.ENTER).perform()
        page.has_focus("#add-alerts")


def test_an_arrow_points_from_the_old_state_to_the_new_in_hebrew_too(site, photos):
    given = examples(photos, 4)
    site.make_task("door", {OPEN: given["cup"], SHUT: given["launch"]}, [["yard", None]])
    for name in ("cup", "launch"):
        site.show("yard", given[name][0])
    with page_at(f"{site.page_url()}/#history") as page:
        page.reads("#found b", "→")
        assert page.run(LEFT_OF, "#found b", OPEN) < page.run(LEFT_OF, "#found b", SHUT)


def test_a_new_task_shows_its_place_and_a_long_answer_keeps_to_its_button(site, photos):
    for number in range(12):
        site.draw("yard", f"bay {number}")
    site.show("porch", photos["cat"], 1)
    porch = site.ask("GET", "/scene.json")["sources"][1]["id"]
    with page_at(f"{site.page_url()}/#teach?source={porch}", 360) as page:
        page.reads("#views", "porch")
        assert page.one("#views input").is_selected()
        page.type("[name=name]", "things")
        page.type("#answers li:nth-child(1) input", "short")
        page.type("#answers li:nth-child(2) input", "a long answer " * 7, Keys.ENTER)
        page.click("#capture")
        button = page.one("#classes button:last-child")
        assert page.run("return arguments[0].scrollWidth <= arguments[0].clientWidth", button)
