"""The page when requests fail or crawl, and when the daemon has forgotten what the page shows."""

import threading

import pytest

from amr2_edge.pictures.store import PictureStore
from harness.processes import PATIENCE_S, wait_for
from harness.proxy import proxy
from tests.support import set_up
from tests.support.browser import needs_chromium, page_at
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]
TAKEN = "#pictures button[title]"


@pytest.fixture
def site(tmp_path, edge_models, photos):
    cameras = [camera(f"yard {number}") for number in range(8)]
    with Stepped(tmp_path, edge_models[:1], sources=cameras).start() as running:
        for each in cameras:
            running.give(each.name, photos["coffee"])
        running.step()
        yield running


def test_slow_frames_leave_room_for_the_pulse_and_failed_ones_come_again(site):
    frames, pulses, released = [], [], threading.Event()

    def hold(request):
        if "pulse.json" in request.path and frames:
            pulses.append(request.path)
        if "frame.jpg" in request.path and not released.is_set():
            frames.append(request.path)
            released.wait(PATIENCE_S)
            return 502
        return None

    with (
        proxy(site.page_url(), on_request=hold) as url,
        page_at(url, waits_for_images=False) as page,
    ):
        try:
            wait_for(lambda: len(pulses) >= 2, "two more looks at the daemon")
            assert len(frames) <= 3
        finally:
            released.set()
        assert page.count(".sensor img") == 8
        page.shows_pictures(".sensor")


def test_an_undo_is_offered_again_after_an_outage(site):
    statuses = iter([502])
    site.draw("yard 0", "door")

    def fail(request):
        return next(statuses, None) if request.command == "POST" else None

    with proxy(site.page_url(), on_request=fail) as url, page_at(f"{url}/#regions") as page:
        page.press("#region-list", "Delete door")
        page.press("#notice", "Undo")
        page.is_told("does not answer")
        page.press("#notice", "Undo")
        page.has("#region-list input", ["door"])


def test_taken_pictures_outlast_another_cameras_box_and_lost_ones_block_no_others(
    site, photos, monkeypatch
):
    source = site.ask("GET", "/scene.json")["sources"][0]["id"]
    task = {"name": "things", "classes": ["cup", "launch"], "views": [[source, None]]}
    number = site.ask("POST", "/tasks", json=task)["task"]
    with page_at(f"{site.page_url()}/#teach") as page:
        page.click("#capture")
        page.click(TAKEN)
        site.draw("yard 1", "door", (0, 0, 0.5, 0.5))
        page.open("now")
        page.one(".sensor .box")
        page.open("teach")

        (lost,) = (
            each["id"] for each in site.ask("POST", f"/tasks/{number}/capture", json={})["pictures"]
        )
        find = PictureStore.find
        monkeypatch.setattr(
            PictureStore, "find", lambda own, id: None if id == lost else find(own, id)
        )
        site.show("yard 0", photos["rocket"], 1)
        page.click("#capture")
        wait_for(lambda: page.count(TAKEN) == 2, "both pictures")
        page.click(f"{TAKEN}[aria-pressed=false]")
        page.click("#classes button")
        page.is_told("Nothing was labelled, because amr2 no longer has 1 selected picture")
        page.click("#classes button")
        page.is_told("1 picture labelled")
        assert site.task(number)["counts"] == [1, 0]


def test_a_refused_token_is_told_without_the_files_keys(site):
    with set_up.answering(b"", 401) as place, page_at(site.page_url()) as page:
        set_up.add_camera(site, place, token="old")
        site.step_until(site.problems)
        page.reads("#problems", "check the token. It is tried again every ten minutes.")
        assert len(place.requests) == 1
