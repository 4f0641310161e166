"""An old card with visits and an alert, as the commands, the routes and the page show it."""

import csv
import logging
import re

import pytest
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from tests.support.browser import Page, chromium, needs_chromium
from tests.support.cards import HOUR, Trail
from tests.support.garage import CUP_LEFT
from tests.support.stepped import Stepped


@pytest.fixture(scope="module")
def site(photos, small, reference, tmp_path_factory):
    """A fox comes once and an elk twice. The elk's alert comes in a period without images."""
    trail, folder = Trail(photos), tmp_path_factory.mktemp("card")
    amr2.teach(trail.examples, models=small).save(folder / "animals.task")
    alert = {"name": "elk about", "source": "inbox", "state": "elk", "after": 20}
    site = Stepped(folder, small, {"visit_gap": 60}, task="animals.task", alerts=[alert])
    trail.put(site.inbox, {0: "nothing", 1: "fox", HOUR: "elk", 2 * HOUR: "elk"})
    site.clock.wall_ahead_s -= HOUR  # the commands go by the real clock
    with site.start():
        site.step_until(lambda: any(event.alert for event in site.events()), "the alert")
        yield site


def run(site, *arguments):
    done = CliRunner().invoke(app, [*arguments, "--config", str(site.config)])
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_tables_show_visits_and_not_changes_of_state(site):
    rows = [re.split(r"\s{2,}", line) for line in run(site, "events").splitlines()[2:]]
    shown = ["visit: fox", "visit: elk", "visit: elk", 'alert "elk about" on']
    assert [row[2] for row in rows] == shown
    empty = run(site, "results").splitlines()[2].split()
    assert (empty[3], empty[-2:]) == ("nothing", [site.events()[0].visit, "fox"])


@pytest.mark.parametrize(
    ("arguments", "remark"),
    [
        ("events --source inbx", "no events: none has the source 'inbx'; did you mean 'inbox'?"),
        ("events --alerts --region a", "no events: none has the region 'a'; leave --region out"),
        ("results --region a", "no results: none has the region 'a'; leave --region out"),
        ("events --source inbox --until 2001-01-01", "no events in that time"),
    ],
)
def test_an_empty_list_names_the_filter_that_fits_nothing(site, caplog, arguments, remark):
    with caplog.at_level(logging.INFO):
        assert run(site, *arguments.split()) == ""
    assert remark in caplog.messages


def test_the_log_tells_visits_apart(site):
    first, *_, alert = events = site.events()
    assert first.describe() == f"visit {first.visit} at inbox: fox"
    assert alert.describe() == "alert elk about for inbox is now on"
    assert len({event.describe() for event in events}) == 4


@pytest.mark.parametrize("by", ["stored", "taken"])
@pytest.mark.parametrize(
    ("alerts", "wanted"),
    [("", ["on", "elk", "elk", "fox"]), ("true", ["on"]), ("false", ["elk", "elk", "fox"])],
)
def test_a_script_that_polls_the_routes_can_leave_alerts_out(site, by, alerts, wanted):
    query = {"by": by, "alerts": alerts}
    assert [each["to"] for each in site.ask("GET", "/events.json", params=query)] == wanted
    table = site.ask("GET", "/events.csv", params=query).text
    assert [row["to"] for row in csv.DictReader(table.splitlines())] == wanted
    assert len(site.ask("GET", "/results.json", params=query)) == 4


def test_a_bad_choice_of_alerts_is_refused(site):
    assert "true or false" in str(site.ask("GET", "/events.json?alerts=some", 400))


def test_a_period_with_only_an_event_does_not_count_as_on_time(site):
    with_images = len({result.period for result in site.results()})
    status = site.ask("GET", "/status.json")
    assert status["counted_periods"] == len(status["periods"]) == with_images
    counts = re.findall(r"^amr2_periods_total\S* (.*)", site.ask("GET", "/metrics").text, re.M)
    assert sum(map(float, counts)) == with_images


def test_a_summary_says_that_it_does_not_go_by_a_cards_dates(site, scene, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with scene.site(tmp_path, [CUP_LEFT], {"type": "folder"}).start() as fresh:
        fresh.label(scene.frame("cup"))
    run(fresh, "summary")
    assert "taken long before" not in caplog.text
    run(site, "summary", "--since", "2024-05-01", "--until", "2024-05-01")
    assert "the photos of inbox, which were taken long before" in caplog.text


@pytest.mark.slow
@needs_chromium
def test_the_history_shows_visits(site):
    with chromium(1200, 900) as browser:
        page = Page(browser, site.page_url())
        page.open("history")
        page.has("#found b", ["Alert “elk about” on", "Visit: elk", "Visit: elk", "Visit: fox"])
        page.shows_pictures("#found")
        page.picture("visits")
        page.click("#found .picture:has([alt='Enlarge: Visit: fox'])")
        page.press("#enlarged", "Show the visit's photos")
        page.has("#enlarged :is(h2, .steps small)", ["nothing", "1 of 2"])
        page.press("#enlarged", "Next")
        page.has("#enlarged h2", ["fox"])
        page.press("#enlarged", "Close")
        page.press("#filters", "Every result")
        answers = ["elk", "elk", "fox", "fox"]
        page.has("#found .where", [f"inbox · visit: {each}" for each in answers])
