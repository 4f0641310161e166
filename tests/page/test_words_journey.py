"""From two phrases to a sensor, in Chromium.

With ``AMR2_SCREENSHOTS`` naming a folder, each step is pictured there, light and dark.
"""

import threading

import pytest
from selenium.webdriver import Keys

from harness.link import link_to
from harness.processes import PATIENCE_S, wait_for
from tests.support.browser import Page, chromium, needs_chromium, page_at
from tests.support.colours import BETWEEN, WORDS, Lamp

STOP, GO = (f"#words label:nth-child({place}) input" for place in (1, 2))
RARE, COMMON = (f"#words .group:nth-child({place})" for place in (1, 2))
GAP = f"return document.querySelector('{COMMON}').offsetTop"


@pytest.mark.parametrize("width", [1200, pytest.param(360, marks=pytest.mark.slow)])
@needs_chromium
def test_from_words_to_a_sensor(tmp_path, edge_models, words_server, width):
    with (
        link_to(words_server.url) as link,
        Lamp(tmp_path, edge_models).start() as site,
        chromium(width, 800) as browser,
    ):

        def look(name):
            page.picture(f"words-{name}")

        def tap(selector, twice=False):
            page.click(selector, twice=twice)

        site.begin(red=11, green=4)
        site.ask("POST", "/tasks", json={"name": "other", "classes": ["a", "b"]})
        page = Page(browser, f"{site.page_url()}/#teach")
        for name in ("other", "lamp"):  # no server yet, so neither invites words
            page.press("#tasks", name)
            page.reads("#task-name", name)
            assert not page.count("#words input")
        tap("#words summary")
        page.type(STOP, "a red <i>light")
        page.type(GO, WORDS["go"], Keys.ENTER)
        page.reads("#words .state", "--model siglip2")
        look("no-server")

        # Words that are refused stay in their field, also after a visit to another task.
        site.reload(servers=[{"url": link.url}])
        page.type(GO, too_long := "green " * 70, Keys.ENTER)
        page.reads("#words .state", "The description of 'go' is refused")
        for name, typed in (("other", ["", ""]), ("lamp", ["a red <i>light", too_long])):
            page.press("#tasks", name)
            page.has("#words input", typed)
        look("too-long")
        tap("#words .cancel")
        page.has(GO, [WORDS["go"]])

        turns = threading.Semaphore(10)
        link.delay_s = lambda size: 0 if size < 500 or turns.acquire(timeout=PATIENCE_S) else 1
        tap("#words .sort", twice=True)
        page.reads("#words .state", "10 of 15 pictures so far")
        assert not browser.find_element("css selector", "#words .confirm").is_displayed()
        look("sorting")
        turns.release(1000)
        page.reads("#words .state", "Sorted 15 pictures")
        page.has("#words h3", ["“go” 4 pictures", "“stop” 11 pictures"])
        page.shows_pictures(RARE)
        look("sorted")

        # Teach takes in what is typed. With no examples there is no figure.
        page.type(STOP, WORDS["stop"])
        tap("#teach", twice=True)
        page.reads("#teach-state", "In use.")
        page.one("#report .verdict.unmeasured")
        assert "%" not in page.one("#report").text
        assert site.task(1)["report"]["descriptions"] == WORDS
        look("no-figure")

        tap("#words .sort")
        tap(f"{RARE} li button")
        page.reads(f"{RARE} .confirm", "Confirm 3")
        place = page.run(GAP)
        tap(f"{RARE} .confirm", twice=True)
        page.reads(RARE, "3 confirmed as “go”")
        assert page.run(GAP) == place
        tap(f"{COMMON} .confirm")
        page.reads(COMMON, "11 confirmed as “stop”")
        look("confirmed")
        tap(f"{COMMON} .undo", twice=True)
        page.reads(f"{COMMON} .confirm", "Confirm 11")
        task = site.task(1)
        assert task["counts"] == [0, 3]
        assert [a["undone"] for a in task["actions"] if a["kind"] == "label"] == [True, False]
        tap(f"{COMMON} .others button")  # the whole group is given the other answer
        wait_for(lambda: site.task(1)["counts"] == [0, 14])
        page.reads(COMMON, "11 confirmed as “go”")
        tap(f"{COMMON} .undo")
        page.reads(f"{COMMON} .confirm", "Confirm 11")
        tap(f"{COMMON} .confirm")
        page.reads("#teach-state", "Teach again")
        page.reads(COMMON, "11 confirmed as “stop”")
        site.teach(1)
        page.reads("#report .verdict", "our 14 examples")
        look("figure")
        assert not page.count("main i")


@pytest.mark.slow
@needs_chromium
def test_an_answer_shows_both_its_sure_and_its_doubtful_pictures(
    tmp_path, edge_models, words_server
):
    with Lamp(tmp_path, edge_models, words_server.url).start() as site:
        site.begin(red=5, green=5, **dict.fromkeys(BETWEEN, 1))
        with page_at(f"{site.page_url()}/#teach") as page:
            page.type(STOP, WORDS["stop"])
            page.type(GO, WORDS["go"], Keys.ENTER)
            page.reads("#words .state", "Sorted 40 pictures")
            groups = site.ask("GET", "/tasks/1/sorting.json")["groups"]
            assert len(groups) > len(WORDS), "so an answer has both"
            assert page.count("#words .group") == len(groups)
            assert page.count("#words .tiles li") == 40
            page.reads("#words .groups", "Perhaps")
            page.picture("words-perhaps")
