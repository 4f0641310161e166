"""Teach: files, examples, the report, and tasks of the file."""

import threading

import pytest
from selenium.webdriver import Keys

from harness.processes import PATIENCE_S, wait_for
from harness.proxy import proxy
from tests.support.browser import needs_chromium, page_at
from tests.support.scenes import crops, examples
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]


@pytest.fixture
def site(tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1], sources=[camera("yard")]).start() as running:
        yield running


def new_task(site, name, classes=("cup", "launch")):
    return site.ask("POST", "/tasks", json={"name": name, "classes": classes})["task"]


def written(folder, files):
    folder.mkdir(parents=True)
    for number, data in enumerate(files):
        (folder / f"{number}.jpg").write_bytes(data)
    return sorted(folder.iterdir())


def test_files_go_where_they_were_dropped_and_each_is_accounted_for(site, tmp_path, photos):
    number = new_task(site, "things")
    good = written(tmp_path / "card/deep", crops(photos["rocket"], 3))
    written(tmp_path / "card/broken", [b"no picture %d" % n for n in range(7)])
    with page_at(f"{site.page_url()}/#teach") as page:
        page.click("#shown button:nth-child(3)")
        page.drop("#pictures .nothing", tmp_path / "card")
        page.reads("#uploads", "3 files added to “launch”")
        assert page.count("#uploads .refused li") == 7
        assert site.task(number)["counts"] == [0, 3]
        page.picture("uploaded")
        page.press("#uploads", "Close")

        page.drop("#shown button:nth-child(3)", *good)
        page.reads("#uploads", "No file added to “launch” of “things”. 3 had been added before")
        page.press("#uploads", "Close")
        page.drop("#shown button:nth-child(2)", *good[:2])
        page.reads("#uploads", "2 files stayed where they were, as examples of “launch”")
        assert site.task(number)["counts"] == [0, 3]
        page.press("#uploads", "Move them here", twice=True)
        page.reads("#uploads", "2 moved here")
        assert site.task(number)["counts"] == [2, 1]
        page.press("#uploads", "Undo")
        page.is_told("Undone")
        assert site.task(number)["counts"] == [0, 3]

        written(tmp_path / "sorted/Cup", crops(photos["coffee"], 2))
        written(tmp_path / "sorted/launch", crops(photos["rocket"], 1, seed=1))
        (tmp_path / "sorted/notes.txt").write_text("from the shed")
        page.press("#shown", "New pictures")
        page.drop("#pictures", tmp_path / "sorted")
        page.reads(
            "#question", "leaves out 1 file in no answer's folder, such as “sorted/notes.txt”"
        )
        page.picture("which-answer")
        page.press("#question", "Go by their folders")
        page.has("#shown .count", ["2", "4"])


def test_an_upload_stays_with_its_task_and_goes_on_after_a_break(site, tmp_path, photos):
    first, second = new_task(site, "first"), new_task(site, "second")
    files, turns = written(tmp_path / "files", crops(photos["coffee"], 4)), threading.Semaphore(1)
    statuses = iter([None, None, 502])

    def hold(request):
        if "/files" in request.path:
            assert turns.acquire(timeout=PATIENCE_S)
            return next(statuses, None)
        return None

    with proxy(site.page_url(), on_request=hold) as url, page_at(f"{url}/#teach") as page:
        page.drop("#shown button:nth-child(2)", *files)
        page.reads("#uploads", "Adding file 2 of 4")
        page.press("#tasks", "second")
        page.reads("#task-name", "second")
        turns.release(100)
        page.reads("#uploads", "2 files not sent. amr2 did not answer")
        page.press("#uploads", "Send the rest")
        page.reads("#uploads", "4 files added to “cup” of “first”")
    assert [site.task(each)["counts"] for each in (first, second)] == [[4, 0], [0, 0]]


def test_stop_ends_the_uploads_of_all_the_dropped_folders(site, tmp_path, photos):
    number, turns = new_task(site, "things"), threading.Semaphore(0)
    written(tmp_path / "sorted/cup", crops(photos["coffee"], 2))
    written(tmp_path / "sorted/launch", crops(photos["rocket"], 3))

    def hold(request):
        assert "/files" not in request.path or turns.acquire(timeout=PATIENCE_S)

    with proxy(site.page_url(), on_request=hold) as url, page_at(f"{url}/#teach") as page:
        page.drop("#shown button:nth-child(2)", tmp_path / "sorted")
        page.press("#question", "Go by their folders")
        page.press("#uploads", "Stop")
        turns.release(100)
        page.reads("#uploads", "3 files not sent. You stopped it.")
    assert site.task(number)["counts"] == [1, 0]


def test_every_example_of_a_large_class_shows_and_the_answers_take_one_row(site, photos):
    classes = [f"answer number {n}" for n in range(12)]
    number = new_task(site, "many", classes)
    for data in crops(photos["cat"], 130):
        site.ask("POST", f"/tasks/{number}/files", params={"label": classes[0]}, data=data)
    with page_at(f"{site.page_url()}/#teach", 360) as page:
        page.click("#shown button:nth-child(2)")
        page.click("#more-examples")
        wait_for(lambda: page.count("#pictures .tiles li") == 130)
        page.click("#pictures li:nth-child(50) button")
        page.reads("#selected", "1 selected")
        assert page.one("#chooser").size["height"] < 80
        page.picture("many-answers")
        page.click("#classes button", twice=True)
        page.is_told("1 picture labelled “answer number 1”")
        assert site.task(number)["counts"][:3] == [129, 1, 0]


def test_the_report_and_a_suspected_example(site, photos):
    given = examples(photos, 10)
    given["cup"].append(crops(photos["rocket"], 1, seed=5)[0])
    number = site.make_task("shelf", given, [["yard", None]])
    with page_at(f"{site.page_url()}/#teach") as page:
        page.reads("#report .verdict", "On pictures like your")
        page.has("#confusion tbody th", ["cup", "launch"])
        page.shows_pictures("#doubts")
        page.picture("report")
        doubts = page.count("#doubts li")
        page.click("#doubts .picture")
        page.shows_pictures("#enlarged")
        page.press("#enlarged", "Close")
        page.press("#doubts", "Dismiss", twice=True)
        page.is_told("Dismissed")
        assert page.count("#doubts li") == doubts - 1
        page.press("#notice", "Undo")
        page.is_told("Undone")
        page.press("#doubts", "Move to launch")
        page.reads("#teach-state", "Teach again")
        assert site.task(number)["counts"] == [10, 11]

        for name in ("mug", "rocket"):
            page.click("#edit-task")
            page.type(f"#answers li:nth-child({1 + (name == 'rocket')}) input", name, Keys.ENTER)
            page.reads("#shown", name)
        page.click("#steps summary")
        page.press("#actions li:nth-child(2)", "Undo")
        page.has("#shown bdi", ["cup", "rocket"])
        page.picture("steps")

        page.click("#edit-task")
        page.type("[name=name]", "never saved")
        page.press("#task-form", "Cancel")
        page.click("#delete-task", twice=True)
        page.reads("#question", "Delete “shelf”?")
        page.press("#question", "Delete", twice=True)
        page.is_told("Deleted “shelf”")
        assert site.ask("GET", "/tasks.json") == []


def test_a_task_of_the_file_is_listed_and_can_be_copied(tmp_path, scene):
    with scene.site(tmp_path).start() as site, page_at(f"{site.page_url()}/#teach") as page:
        page.reads("#task-name", "things from the file")
        page.reads("#report .verdict", "your 8 examples")
        page.picture("task-of-the-file")
        page.click("#copy-task", twice=True)
        page.has("#shown .count", ["4", "4"])
        assert len(site.ask("GET", "/tasks.json")) == 1
