"""Where notices lie, how long they last, what can be undone, and where the focus and Back go."""

import threading

import pytest
from selenium.webdriver import ActionChains, Keys

from harness.processes import wait_for
from harness.proxy import proxy
from tests.support import set_up
from tests.support.browser import needs_chromium, page_at
from tests.support.colours import Lamp, lamp

pytestmark = [pytest.mark.slow, needs_chromium]
FILES = {"stop": [lamp("red", n) for n in (8, 9)], "go": [lamp("green", n) for n in (8, 9)]}
TAKEN = "#pictures button[title]"
_COVERED = """
const over = document.querySelector(arguments[0]).getBoundingClientRect();
const meets = ({ left, right, top, bottom }) =>
  left < over.right && over.left < right && top < over.bottom && over.top < bottom;
return [...document.querySelectorAll(arguments[1])]
  .filter((node) => !node.closest(arguments[0]) && meets(node.getBoundingClientRect()))
  .map((node) => node.ariaLabel ?? node.textContent);
"""


@pytest.fixture
def site(tmp_path, edge_models):
    with Lamp(tmp_path, edge_models).start() as running:
        yield running


def press_key(page, key):
    ActionChains(page.browser).send_keys(key).perform()


def test_on_a_phone_no_undo_lies_where_the_next_tap_lands_and_back_closes_a_picture(site, tmp_path):
    site.make_task("lamp", FILES, [["lamp", None]])
    site.see(red=5, green=3)
    with page_at(f"{site.page_url()}/#now", 360) as page:
        page.open("teach")
        (tmp_path / "red.jpg").write_bytes(lamp("red", 99))
        page.drop("#shown button:nth-child(2)", tmp_path / "red.jpg")
        page.reads("#uploads", "1 file added")
        page.run("scrollTo(0, 0)")
        assert page.run(_COVERED, "#uploads", "nav a, #tasks button") == []
        page.picture("receipt")

        page.run("location.hash = 'history?show=results'")
        page.click("#found .picture")
        page.press("#enlarged .corrections", "stop")
        page.is_told("Kept as an example")
        assert page.run(_COVERED, "#notice", "#enlarged button") == []
        page.picture("notice-over-a-picture")
        page.browser.back()
        wait_for(lambda: not page.count("#enlarged"), "the picture to close")
        page.has_focus("#found li:first-child .picture")
        page.press("#notice", "Close")

        button = page.one("#found li:last-child .answers button")
        page.run("scrollBy(0, arguments[0].getBoundingClientRect().top - innerHeight + 70)", button)
        button.click()
        page.is_told("Kept as an example")
        assert page.run(_COVERED, "#notice", "#found li:last-child .answers button") == []

        # A picture that is closed by its button leaves no step behind.
        page.click("#found .picture")
        page.press("#enlarged", "Close")
        wait_for(lambda: not page.run("return history.state"), "the step to go")
        page.browser.back()
        page.one("#page-teach")
        assert not page.count("#uploads")


def test_a_teaching_that_history_began_says_that_it_failed(site):
    site.make_task("lamp", FILES, [["lamp", None]])
    site.see(red=1)
    site.daemon.owner.examples.draft_file().mkdir()  # so that the teaching cannot be saved
    with page_at(f"{site.page_url()}/#history?show=results") as page:
        page.press("#found .corrections", "stop")
        page.press("#notice", "Teach now")
        page.is_told("“lamp” could not be taught")
        page.open("now")
        page.reads("#problems", "“lamp” could not be taught")
        page.picture("failed-teaching")
        page.press("#problems", "Open Teach")
        page.press("#teach-error", "Dismiss")
        page.has_focus("#teach")
        assert site.ask("GET", "/scene.json")["failed_teachings"] == []


def test_every_removal_can_be_brought_back_after_a_reload(site, photos):
    with set_up.answering(photos["cat"]) as place, page_at(f"{site.page_url()}/#setup") as page:
        gate = set_up.add_camera(site, place, "gate")
        for name in ("left", "right"):
            site.draw(gate, name)
            set_up.add(site, "alerts", name=name, source="gate", state="unknown", after=60)
        page.press("#alerts", "Remove left")
        page.has_focus("[aria-label='Change right']")
        page.press("#sources", "Remove gate")
        page.reads("#question", "Its 2 regions and 1 alert go with it.")
        page.press("#question", "Remove")
        page.is_told("Removed “gate”")
        page.has_focus("#sources button")

        page.browser.refresh()
        page.click("#removed summary")
        page.has("#removed .grow", ["gate with 1 alert", "left"])
        page.picture("removed")
        page.press("#removed", "Bring back left")
        page.is_told("Bring that back first")
        page.press("#removed", "Bring back gate")
        page.press("#removed", "Bring back left")
        page.has("#alerts .entry b", ["right", "left"])
        assert not page.count("#removed")


def test_the_pictures_of_a_labelling_come_back_wherever_it_is_undone(site):
    site.begin(red=1)
    with page_at(f"{site.page_url()}/#teach") as page:
        page.click("#capture")
        page.click(TAKEN)
        page.click("#classes button")
        page.is_told("1 picture labelled")
        page.has_focus("#pictures")
        assert not page.count(TAKEN)
        page.click("#steps summary")
        page.press("#actions", "Undo")
        page.click(TAKEN)
        page.click("#classes button:last-child")
        page.has("#shown .count", ["0", "1"])
        page.press("#actions", "Redo")
        page.is_told("Done again. The task stays as it is")
        page.press("#actions li:nth-child(2)", "Undo")
        page.is_told("Undone. The task stays as it is")


def test_a_warning_ends_with_its_cause(site):
    site.begin(red=1)
    fails_once, is_away = iter([502]), threading.Event()

    def fail(request):
        if is_away.is_set():
            return 502
        return next(fails_once, None) if "/undo" in request.path else None

    step = site.edit_task(site.task(1), names={"stop": "halt"})["action"]
    with proxy(site.page_url(), on_request=fail) as url, page_at(f"{url}/#teach") as page:
        page.click("#steps summary")
        page.press("#actions", "Undo")
        page.is_told("does not answer")
        page.click("#other-pictures")
        page.has("#notice", [""])

        page.click("#edit-task")
        is_away.set()
        press_key(page, Keys.ENTER)
        page.reads("#task-form .banner", "does not answer")
        page.one("#silence")
        is_away.clear()
        page.reads("#task-form .banner", "answers again")
        page.press("#task-form", "Cancel")
        page.has_focus("#edit-task")

        is_away.set()
        page.press("#actions", "Undo")
        page.is_told("does not answer")
        page.one("#silence")
        is_away.clear()
        page.is_told("answers again")
        assert not page.count("#notice.warning")

        is_away.set()
        page.open("history")
        page.reads("#found", "could not be loaded")
        page.one("#silence")
        is_away.clear()
        page.reads("#found", "No events yet")
    assert [(each["id"], each["undone"]) for each in site.task(1)["actions"]] == [(step, False)]


def test_a_key_that_is_given_twice_fails_a_test(site):
    script = """
    const done = arguments[0];
    const path = new URL("core/dom.js", document.querySelector("script[type=module]").src);
    import(path).then(({ h }) =>
      done(h("ul", h("li", { key: 1 }), h("li", { key: 1 })).children.size));
    """
    with pytest.raises(AssertionError, match="two children have"), page_at(site.page_url()) as page:
        assert page.browser.execute_async_script(script) == 2
