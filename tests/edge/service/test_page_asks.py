"""What the page asks of its user, in Chromium: the review, a bump and a held teaching.

With ``AMR2_SCREENSHOTS`` naming a folder, the page is pictured there.
"""

import pytest
from PIL import Image

from amr2_shared.images import as_jpeg, decode
from harness.scenes import bay_examples, bays, shifted
from tests.support.browser import Page, chromium, needs_chromium
from tests.support.shelf import SIZE, USUAL, show
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]


def test_a_bump_a_covered_lens_and_the_review(tmp_path, shelf, photos):
    trouble = "#problems b"
    with shelf.site(tmp_path).start() as site, chromium(1200, 900) as browser:
        show(site, shelf.picture((decode(photos["cat"]), *USUAL[1:])))
        page = Page(browser, site.page_url())
        page.has("#review-count", ["1 picture"])
        assert page.one("#sensors").rect["y"] < page.one("#review").rect["y"]
        page.click("#to-review")
        page.has_focus("#review button")
        page.shows_pictures("#questions")
        page.picture("review")
        page.press("#questions", "cup", twice=True)
        page.is_told("Kept as an example of “cup”")
        assert site.ask("GET", "/review.json") == []
        page.press("#notice", "Undo")
        page.is_told("Undone")
        assert len(site.ask("GET", "/review.json")) == 1

        bumped = shifted(shelf.picture(), 0.03, 0)
        show(site, bumped)
        page.reads("#problems", "Move the boxes with it")
        page.picture("bump")
        page.press("#problems", "Move the boxes with it")
        page.is_told("The boxes have been moved")
        assert show(site, bumped) == USUAL
        (source,) = site.ask("GET", "/scene.json")["sources"]
        assert source["views"][0]["box"][0] == pytest.approx(0.09, abs=0.005)
        page.has(trouble, [])

        show(site, Image.new("RGB", SIZE))
        page.has(trouble, ["“room” sees only black"])
        page.reads("#sensors .totals", "5 unknown")
        page.picture("covered")


def test_a_held_teaching_shows_what_it_would_change(tmp_path, reference, edge_models):
    frame = reference / "carpark/frames/2013-02-22_07_15_01.jpg"
    lesson = bay_examples("teach", 10, camera="lot")
    site = Stepped(
        tmp_path, edge_models[:1], sources=[camera("yard", regions=bays(), frozen_after=1e6)]
    )
    with site.start(), chromium(1200, 900) as browser:
        files = {label: list(map(as_jpeg, own)) for label, own in lesson.items()}
        number = site.make_task("bays", files, [["yard", None]])
        site.show("yard", frame.read_bytes(), 5)
        cars = [r for r in site.results() if r.label == "occupied"]
        for result in [r for r in cars if r.id in site.daemon.gallery.pictures][-3:]:
            site.ask("POST", "/labels", json={"pictures": [result.id], "label": "empty"})

        page = Page(browser, f"{site.page_url()}/#history?show=results")
        page.click("#found li:not(:has([aria-pressed=true])) .picture")
        page.press("#enlarged .corrections", page.one("#enlarged h2").text)
        page.press("#notice", "Teach now")
        page.is_told("is held back")
        page.press("#notice", "Look at it")
        page.reads("#changes", "occupied → empty")
        page.shows_pictures("#changes")
        page.picture("held")
        page.press("#changes", "Discard it")
        page.reads("#teach-state", "In use. Teach again")
        page.press("#notice", "Undo")
        page.press("#changes", "Use it as it is")
        page.reads("#teach-state", "In use")
        assert site.task(number)["held"] is None
