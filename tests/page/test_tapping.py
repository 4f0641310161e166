"""Teaching by tapping, from the question to a corrected answer, and the marks that show where."""

import pytest
from selenium.webdriver import ActionChains, Keys

from amr2_edge.records.findings import Findings, Thing
from amr2_edge.tasks.classes.report import TeachingReport
from amr2_edge.tasks.review import Question
from amr2_edge.vision.variety import sketch
from harness.processes import wait_for
from tests.support.browser import needs_chromium, page_at
from tests.support.marked import yard
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]
# The middle of each dot, as shares of the part of the screen that the picture really takes.
_DOTS = """
const image = document.querySelector(arguments[0] + " img"), room = image.getBoundingClientRect();
const scale = Math.min(room.width / image.naturalWidth, room.height / image.naturalHeight);
return [...document.querySelectorAll(arguments[0] + " .dot")].flatMap((dot) => {
  const { left, top, width, height } = dot.getBoundingClientRect();
  return [
    0.5 + (left + width / 2 - room.left - room.width / 2) / (scale * image.naturalWidth),
    0.5 + (top + height / 2 - room.top - room.height / 2) / (scale * image.naturalHeight),
  ];
});
"""


@pytest.fixture
def site(tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1], sources=[camera("yard")]).start() as running:
        yield running


def tap(page, x, y):
    before = page.count("#tap .dot")
    page.one("#tap[aria-busy=false][data-loaded]")
    page.run("return new Promise((done) => setTimeout(done, 400))")  # or it is a double tap
    if page.browser.screen_width < 600:
        page.touch("#tap", ((x, y), (x, y)))
    else:
        page.drag("#tap", (x, y), (x, y))
    wait_for(lambda: page.count("#tap .dot") != before, "the tap")


def newest_marks(site, number=1):
    marked = site.ask("GET", f"/tasks/{number}/marks.json")["marked"]
    return [(e["label"], e["x"], e["y"]) for e in marked[0]["findings"]["things"]]


def near(marks):
    return [(label, *(pytest.approx(each, abs=0.015) for each in place)) for label, *place in marks]


def places_in(record):
    return pytest.approx([e[axis] for e in record["things"] for axis in "xy"], abs=0.02)


def mark_the_rest(site, frames, number=1):
    waiting = site.ask("GET", f"/tasks/{number}/marks.json")["waiting"]
    for image, (_, marks) in zip(waiting, frames, strict=False):
        things = [{"label": label, "x": x, "y": y} for label, x, y in marks]
        given = {"example": image, "findings": {"things": things}}
        site.ask("POST", f"/tasks/{number}/marks", json=given)


@pytest.mark.parametrize("width", [1200, 360])
def test_from_the_question_to_a_corrected_answer(site, tmp_path, width):
    frames = [yard(n, balls=(n + 2) % 4, crates=int(n % 3 == 0 and n != 6)) for n in range(10)]
    for number, (data, _) in enumerate(frames):
        (tmp_path / f"{number}.jpg").write_bytes(data)
    site.show("yard", yard(30, balls=3)[0], 1)
    with page_at(f"{site.page_url()}/#teach", width) as page:
        page.click("[name=kind][value=things]")
        page.type("[name=name]", "toys")
        page.type("#answers input", "ball")
        page.click("#another")
        page.type("#answers li:nth-child(2) input", "crate")
        page.picture("which-question")
        page.click("#task-form .primary")
        page.one("#marking")
        files = "\n".join(str(tmp_path / f"{number}.jpg") for number in range(len(frames)))
        page.browser.find_element("id", "files").send_keys(files)
        page.reads("#uploads", "10 files added to “toys”")
        page.press("#uploads", "Close")
        wait_for(lambda: page.count("#pictures img[src*=examples]") == len(frames))
        page.picture("to-tap")

        page.click("#begin")
        for label, x, y in frames[0][1]:
            page.click("#kinds bdi", label)
            tap(page, x, y)
        for _ in range(2):
            tap(page, 0.5, 0.5)
        page.has("#kinds .count", ["2", "1"])
        page.picture("tapping")
        page.press("#save", "Save", twice=True)
        page.is_told("Saved, with 3 marks")
        assert newest_marks(site) == near(frames[0][1])

        page.reads("#enlarged .steps", "2 of")
        page.one("#tap[data-loaded]")
        page.has_focus("#tap")
        page.picture("saved")
        if width < 600:
            page.touch("#tap", ((0.45, 0.5), (0.4, 0.5)), ((0.55, 0.5), (0.6, 0.5)))
        else:
            for _ in range(2):
                page.press(".tools", "Zoom in")
        zoom = "return document.getElementById('tap').style.getPropertyValue('--zoom')"
        assert float(page.run(zoom)) == pytest.approx(2, abs=0.1)
        page.one("#tap").send_keys("1", Keys.SPACE, Keys.SHIFT, Keys.RIGHT, Keys.NULL, Keys.SPACE)
        page.has("#kinds .count", ["2", "0"])
        page.picture("zoomed")
        page.one("#tap").send_keys("n", Keys.SPACE)
        page.has("#kinds .count", ["1", "0"])
        page.press(".tools", "Take back the last tap")
        page.has("#kinds .count", ["2", "0"])
        page.press("#save", "Nothing here")
        page.is_told("Saved, with nothing")
        assert newest_marks(site) == []
        page.press("#notice", "Undo")
        page.is_told("Undone")
        ActionChains(page.browser).send_keys(Keys.ESCAPE).perform()

        mark_the_rest(site, frames[1:])
        site.teach(1)
        site.show("yard", yard(31, balls=2, crates=1)[0])
        page.reads("#report .verdict", "marked things")
        page.click("#capture")
        page.one("#pictures img[alt^='yard']")
        page.click("#begin")
        page.reads("#hint", "These are amr2's marks")
        proposed = page.count("#tap .dot")
        page.picture("proposed")
        page.click("#save .primary")
        page.is_told("Saved")
        assert len(newest_marks(site)) == proposed > 0
        ActionChains(page.browser).send_keys(Keys.ESCAPE).perform()
        page.click("#shown .count")
        page.shows_pictures("#pictures")
        page.picture("marked")

        site.step()
        ask_about(site, yard(32, balls=1)[0])
        page.open("now")
        (view,) = site.ask("GET", "/scene.json")["sources"][0]["views"]
        page.has(".counts", [", ".join(f"{n} {name}" for name, n in view["counts"].items() if n)])
        page.shows_pictures(".sensor")
        assert page.run(_DOTS, ".sensor") == places_in(view["found"])
        page.one("#review .dot")
        page.picture("counts")
        page.press("#review li", "Check it")
        tap(page, 0.5, 0.5)
        page.picture("review-marks")
        page.click("#save .primary")
        page.is_told("Kept as an example")
        assert newest_marks(site)[-1][1:] == pytest.approx((0.5, 0.5), abs=0.015)
        ActionChains(page.browser).send_keys(Keys.ESCAPE).perform()

        page.open("history")
        event = site.ask("GET", "/events.json")[0]
        page.one("#found .dot")
        assert page.run(_DOTS, "#found li:first-child") == places_in(event)
        page.picture("history-marks")
        page.click("#found .picture")
        page.one("#enlarged .dot")
        assert page.run(_DOTS, "#enlarged") == places_in(event)
        page.picture("enlarged-marks")
        page.press("#enlarged", "Correct it")
        page.press("#save", "Nothing here")
        page.reads("#found", "You saw nothing")
        assert newest_marks(site) == []

        ActionChains(page.browser).send_keys(Keys.ESCAPE).perform()
        site.draw("yard", "all")
        site.draw("yard", "again")
        site.show("yard", yard(31, balls=2, crates=1)[0], 5)
        page.open("now")
        views = site.ask("GET", "/scene.json")["sources"][0]["views"]
        sums = {name: sum(each["counts"][name] for each in views) for name in view["counts"]}
        page.has(".totals li", [f"{count} {name}" for name, count in sums.items()])


def test_a_picture_whose_marks_are_taken_back_is_offered_once(site):
    site.show("yard", yard(1, balls=1)[0], 1)
    given = {"name": "toys", "kind": "things", "classes": ["ball"], "views": [["yard", None]]}
    site.ask("POST", "/tasks", json=given)
    (picture,) = site.ask("GET", "/tasks/1/candidates.json")
    with page_at(f"{site.page_url()}/#teach") as page:
        page.click("#begin")
        page.press("#save", "Nothing here")
        page.press("#notice", "Undo")
        page.is_told("Undone")
        page.one("#pictures img[src*=examples]")
        assert page.count("#pictures img") == 1
        assert picture not in site.ask("GET", "/tasks/1/candidates.json")

        page.click("#begin")
        page.press("#save", "Discard")
        page.reads("#pictures", "No new pictures")


def test_a_poor_report_offers_the_tapping_and_brings_its_pictures(site, monkeypatch):
    monkeypatch.setattr(TeachingReport, "needs_tapping", True)
    given = {"ball": [yard(n, 1)[0] for n in range(4)], "empty": [yard(n)[0] for n in range(4)]}
    site.make_task("lawn", given, [["yard", None]])
    with page_at(f"{site.page_url()}/#teach") as page:
        page.one("#offer")
        page.picture("offer")
        page.click("#offer")
        page.has("#task-form input:not([type])", ["lawn 2", "ball"])
        page.click("#task-form .primary")
        page.reads("#task-name", "lawn 2")
        wait_for(lambda: page.count("#marking img[src*=examples]") == 8)
        page.click("#begin")
        page.one("#tap[data-loaded]")
        page.picture("carried")
    assert (site.task(2)["kind"], site.task(2)["views"]) == ("things", [["yard", None]])
    assert site.task(1)["is_in_use"]


def ask_about(site, file):
    """As the reviewer does with a doubtful result."""
    (view,) = site.daemon.setup.views
    question = Question(view.id, "ball", "unsure", site.clock.wall(), sketch(file))
    question.findings = Findings(things=(Thing("ball", 0.1, 0.1),))
    site.daemon.reviewer.add(site.daemon.setup.heads[view.task].lineage, question, file)
