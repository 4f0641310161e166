"""History, while a trail camera's cards are imported."""

import contextlib
import sqlite3

import pytest

import amr2
from tests.support.browser import needs_chromium, page_at
from tests.support.cards import HOUR, Trail
from tests.support.stepped import Stepped

pytestmark = [pytest.mark.slow, needs_chromium]
DAY = 24 * HOUR


@pytest.fixture(scope="module")
def trail(photos):
    return Trail(photos)


@pytest.fixture(scope="module")
def task(trail, edge_models, reference, tmp_path_factory):
    path = tmp_path_factory.mktemp("trail") / "animals.task"
    amr2.teach(trail.examples, models=edge_models[:1]).save(path)
    return path


@pytest.fixture
def site(tmp_path, edge_models, task):
    return Stepped(tmp_path, edge_models[:1], {"visit_gap": 600}, task=str(task))


def change(site, statement):
    with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database, database:
        database.execute(statement)


def test_an_older_card_is_announced_and_shown(site, trail):
    trail.put(site.inbox / "new", {9 * DAY + n * HOUR: "elk" for n in range(49)})
    with site.start():
        site.step_until(lambda: len(site.events()) == 49)
        with page_at(f"{site.page_url()}/#history", 360) as page:
            page.reads("#older", "Show older")
            assert not page.count("[name=region]")  # there are none to choose from
            trail.put(site.inbox / "old", {0: "nothing", 60: "elk", 70: "elk", 540: "fox"})
            site.step_until(lambda: len(site.events()) == 51)
            page.click("#newer")
            page.has("#found b", ["Visit: fox", "Visit: elk"])
            page.reads("#found time", "6:09")
            page.shows_pictures("#found")
            page.picture("imported")

            page.click("#found .picture")
            page.picture("visit")
            page.press("#enlarged", "Show the visit's photos")
            page.has("#enlarged :is(h2, .steps small)", ["nothing", "1 of 4"])
            page.shows_pictures("#enlarged")
            page.press("#enlarged", "Close")

            trail.put(site.inbox / "old", {-DAY: "fox"})  # within the filters that are now set
            site.step_until(lambda: len(site.events()) == 52)
            page.click("#newer")
            page.has("#found b", ["Visit: fox", "Visit: elk", "Visit: fox"])


def test_a_long_visit_is_shown_from_its_first_photo(site, trail):
    trail.put(site.inbox, {0: "nothing"} | dict.fromkeys(range(1, 210), "elk"))
    with site.start():
        site.step_until(site.events)
        with page_at(f"{site.page_url()}/#history") as page:
            page.click("#found .picture")
            page.press("#enlarged", "Show the visit's photos")
            page.has("#enlarged :is(h2, .steps small)", ["nothing", "1 of 210"])
            page.shows_pictures("#enlarged")


def test_the_limits_go_by_the_percentage_that_is_shown_and_no_old_photo_is_late(site, trail):
    trail.put(site.inbox, {0: "nothing", 1: "elk", 2: "fox"})
    with site.start():
        site.wait_for_results(3)
        shares = "CASE label WHEN 'elk' THEN 0.8451 WHEN 'fox' THEN 0.8549 ELSE 0.8449 END"
        change(site, f"UPDATE results SET late = 1, confidence = {shares}")
        change(
            site,
            "INSERT OR IGNORE INTO photo_keys SELECT is_clock, span, 'tenth', 8 FROM photo_keys",
        )
        with page_at(f"{site.page_url()}/#history?show=results&least=85&most=85") as page:
            page.has("#found .when small", ["85% sure"] * 2)
            page.has("#found b", ["fox", "elk"])
            assert not page.count("#found small.bad")
