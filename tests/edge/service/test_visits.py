"""A folder with a visit gap, in the daemon."""

import contextlib
import csv
import json
import shutil
import sqlite3
from datetime import datetime

import pytest
from PIL import Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.outputs.open_visits import OpenVisits
from amr2_edge.sensors.states import picture_of
from amr2_edge.sources.files import job_for
from amr2_edge.store.database import MIGRATIONS
from amr2_edge.vision.drawing import drawn_file
from amr2_shared.images import decode
from harness.processes import PATIENCE_S, wait_for
from tests.support.cards import DUSK, HOUR, Trail
from tests.support.stepped import Stepped

SPAN = ("visit_start", "visit_end")


@pytest.fixture(scope="module")
def trail(photos):
    return Trail(photos)


@pytest.fixture(scope="module")
def task(trail, small, reference, tmp_path_factory):
    path = tmp_path_factory.mktemp("trail") / "animals.task"
    amr2.teach(trail.examples, models=small).save(path)
    return path


@pytest.fixture
def make_site(tmp_path, small, task):
    def make(source=None, **settings):
        source = {"visit_gap": 60} | (source or {})
        return Stepped(tmp_path, small, source, task=str(task), **settings)

    return make


def arrive(site, trail, shots, folder="cam"):
    """Virtual time stands nearly still while the folder's own thread finds the files."""
    count, source = len(site.results()) + len(shots), site.daemon.sources["inbox"]
    files = trail.put(site.inbox / folder, shots)
    wait_for(lambda: len(source.ready) == len(shots), "the files")
    site.wait_for_results(count)
    return files


def visits(site):
    return [(result.visit, result.visit_label) for result in site.results()]


def printed(site, *arguments):
    done = CliRunner().invoke(app, [*arguments, "--json", "--config", str(site.config)])
    assert done.exit_code == 0, done.output
    return [json.loads(line) for line in done.stdout.splitlines()]


def listed(site, *options):
    return sorted(event["to"] for event in printed(site, "events", *options))


def pictures(site):
    results = (each for each in site.ask("GET", "/results.json") if "picture" in each)
    return {each["id"]: decode(site.ask("GET", each["picture"]).content) for each in results}


def full_size(file):
    """Eight megapixels, and more bytes than the pictures that wait for the worker may have."""
    with Image.open(file) as photo:
        large, exif = photo.resize((3264, 2448)), photo.info["exif"]
    large.save(file, exif=exif)
    file.write_bytes(file.read_bytes().ljust(2_500_000, b"\1"))


def marked_elk(site, file):
    (findings,) = (result.findings for result in site.results() if result.label == "elk")
    return drawn_file(picture_of(job_for(file)), "elk", findings, ["elk", "fox", "nothing"])


def test_four_bursts_of_elk_make_four_events(make_site, trail):
    site = make_site()
    burst = {0: "nothing", 1: "elk", 2: "nothing"}
    trail.put(site.inbox, {n * 3 * HOUR + s: burst[s] for n in range(4) for s in burst})
    with site.start():
        site.wait_for_results(12)
        site.step_until(lambda: len(site.events()) == 4)
        site.step(100)
        assert site.states() == {("inbox", None): "elk"}
    events = [event.as_json() for event in site.events()]
    assert [(e["from"], e["to"]) for e in events] == [(None, "elk")] + [("elk", "elk")] * 3
    assert [event["taken"][11:] for event in events] == [f"{h:02}:00:01" for h in (18, 21, 0, 3)]
    assert sorted(visits(site)) == [(e["visit"], "elk") for e in events for _ in range(3)]


def test_a_burst_over_several_periods_makes_one_event_with_its_best_photo(make_site, trail):
    with make_site({"after": "delete"}).start() as site:
        arrive(site, trail, {2: "nothing"})
        (best,) = trail.put(site.folder / "copy", {1: "elk"})
        arrive(site, trail, {1: "elk"})
        arrive(site, trail, {0: "nothing"})
        assert not site.events()
        site.step(6)
        (event,) = site.events()
        assert (event.label, event.source) == ("elk", f"inbox/cam/{best.name}")
        assert visits(site) == [(event.visit, "elk")] * 3
        assert site.daemon.pipeline.subjects()[0].picture == marked_elk(site, best)


def test_a_card_that_takes_many_periods_has_no_visit_cut_in_two(make_site, trail):
    site = make_site(model_s=0.4)
    trail.put(site.inbox, dict.fromkeys(range(15), "nothing") | {15: "fox"})
    with site.start():
        site.wait_for_results(16)
        site.step(10)
    assert len({result.period for result in site.results()}) > 6
    assert site.changes() == [(None, None, "fox")]
    assert not any(result.late for result in site.results())


def test_a_restart_in_a_burst_neither_loses_nor_repeats_its_event(make_site, trail):
    with make_site().start() as site:
        (best,) = arrive(site, trail, {0: "elk"})
    assert not site.events()
    trail.put(site.inbox / "cam", {1: "nothing"})
    for _ in range(2):
        with site.start():
            site.wait_for_results(2)
            site.step(10)
            assert site.daemon.pipeline.subjects()[0].picture == marked_elk(site, best)
        (event,) = site.events()
        assert visits(site) == [(event.visit, "elk")] * 2


def test_a_card_that_is_imported_twice_makes_no_second_event(make_site, trail):
    with make_site({"after": "delete"}).start() as site:
        for _ in range(2):
            files = arrive(site, trail, {0: "elk", 1: "nothing"})
            site.step_until(lambda: not any(file.exists() for file in files))  # noqa: B023
            site.step(10)
    (event,) = site.events()
    assert visits(site) == [(event.visit, "elk")] * 4


def test_a_late_photo_joins_two_visits_and_corrects_their_answer(make_site, trail):
    with make_site().start() as site:
        arrive(site, trail, {0: "nothing", 100: "nothing"})
        site.step(6)
        first, second = site.events()
        assert first.visit != second.visit
        arrive(site, trail, {50: "fox"})
        site.step(6)
    assert [(event.visit, event.label) for event in site.events()[2:]] == [(first.visit, "fox")]
    assert visits(site) == [(first.visit, "fox")] * 3
    assert listed(site) == ["fox"]


def test_two_visits_of_one_kind_that_are_joined_are_listed_as_one(make_site, trail):
    with make_site().start() as site:
        for shots in ({0: "elk", 100: "elk"}, {50: "nothing"}):
            arrive(site, trail, shots)
            site.step(6)
        (event,) = site.ask("GET", "/events.json")
    assert (len(site.events()), event["photos"]) == (2, 3)
    assert [datetime.fromisoformat(event[key]).timestamp() for key in SPAN] == [
        DUSK.timestamp(),
        DUSK.timestamp() + 100,
    ]


def test_a_fox_among_elk_makes_its_own_event_once(make_site, trail):
    with make_site().start() as site:
        arrive(site, trail, {0: "elk", 1: "elk", 2: "nothing", 30: "fox"})
        site.step(6)
        assert site.changes() == [(None, None, "fox"), (None, "fox", "elk")]
        assert [label for _, label in visits(site)] == ["elk", "elk", "elk", "fox"]
    with site.start():
        arrive(site, trail, dict.fromkeys(range(31, 35), "fox"))
        site.step(6)
        events = site.ask("GET", "/events.json?by=taken")
    assert [(each["to"], each["taken"][-2:], "picture" in each) for each in events[:1]] == [
        ("fox", "30", True)
    ]
    assert (len(site.events()), listed(site)) == (2, ["elk", "fox"])
    assert visits(site) == [(events[0]["visit"], label) for label in ["elk"] * 2 + ["fox"] * 6]


@pytest.mark.parametrize("zone", ["UTC", "America/Denver"])
def test_a_visit_is_found_by_any_time_from_its_first_photo_to_its_last(make_site, trail, zone):
    site = make_site({"visit_gap": 300})
    trail.put(site.inbox, {0: "nothing", 270: "elk", 540: "nothing", HOUR: "fox"})

    def found(since, until, **more):
        times = {"taken_since": f"2024-05-01T{since}", "taken_until": f"2024-05-01T{until}"}
        return site.ask("GET", "/events.json", params=times | {"zone": zone} | more)

    with site.start():
        site.step_until(lambda: len(site.events()) == 2)
        for times in ("17:00 18:00", "18:01 18:02", "18:04 18:04", "18:09 18:30"):
            assert [each["to"] for each in found(*times.split())] == ["elk"]
        assert found("17:00", "17:59") == found("18:10", "18:59") == []
        (fox,) = found("18:08", "19:00", limit=1)
        (elk,) = found("18:08", "19:00", before=fox["cursor"])
        assert found("18:08", "19:00", before=elk["cursor"]) == []
        assert found("18:08", "19:00", label="fox") == [fox]
        table = site.ask("GET", "/events.csv", params={"for": "spreadsheet", "zone": zone}).text
    row = next(row for row in csv.DictReader(table.splitlines()) if row["to"] == "elk")
    assert [row[key] for key in SPAN] == ["2024-05-01 18:00:00", "2024-05-01 18:09:00"]
    assert listed(site, "--taken-since", "2024-05-01T18:08") == ["elk", "fox"]


def test_an_upgrade_lists_a_visit_once_and_by_all_of_its_time(make_site, trail):
    with make_site().start() as site:
        for shots in ({0: "nothing", 50: "nothing"}, {100: "fox"}):
            arrive(site, trail, shots)
            site.step(6)
    version = next(place for place, script in enumerate(MIGRATIONS) if "is_replaced" in script)
    with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database:
        database.executescript("DROP INDEX events_by_visit; DROP INDEX events_by_length")
        for column in ("visit_before_s", "visit_after_s", "is_replaced"):
            database.execute(f"ALTER TABLE events DROP COLUMN {column}")
        assert listed(site) == ["fox", "nothing"]
        database.executescript(MIGRATIONS[version])
    assert listed(site) == listed(site, "--taken-until", "2024-05-01T18:00") == ["fox"]


@pytest.mark.parametrize("kind", ["events", "results"])
def test_the_filter_by_answer_follows_a_correction(make_site, trail, kind):
    site = make_site()
    trail.put(site.inbox, {0: "elk", HOUR: "fox"})

    def hours(label):
        query = {"label": label, "by": "taken"}
        found = [each["taken"][11:13] for each in site.ask("GET", f"/{kind}.json", params=query)]
        table = site.ask("GET", f"/{kind}.csv", params=query).text
        assert [row["taken"][11:13] for row in csv.DictReader(table.splitlines())] == found
        return found

    with site.start():
        elk, _ = site.step_until(lambda: site.events()[1:] and site.events())
        step = site.ask("POST", "/labels", json={"pictures": [elk.result_id], "label": "fox"})
        assert (hours("elk"), hours("Fox")) == ([], ["19", "18"])
        assert len(printed(site, "results", "--label", "fox")) == 2
        site.ask("POST", f"/tasks/{step['task']}/undo", json={"action": step["action"]})
        assert (hours("elk"), hours("fox")) == (["18"], ["19"])


@pytest.mark.parametrize(
    "after", [{"after": "keep"}, {"after": "move", "move_to": "done"}, {"after": "delete"}]
)
def test_the_full_size_photos_of_a_visit_outlast_their_card(make_site, trail, after):
    site = make_site(after)
    for file in trail.put(site.inbox, dict.fromkeys(range(4), "elk")):
        full_size(file)
    with site.start():
        site.wait_for_results(4)
        assert site.daemon.worker.wait(PATIENCE_S, "pictures")
    for file in site.folder.glob("*/*.JPG"):
        file.unlink()
    with site.start():
        assert len(pictures(site)) == 4


def test_a_photo_that_was_not_kept_is_shown_from_its_file_while_that_is_the_same(make_site, trail):
    site = make_site({"regions": [{"name": "left", "box": [0, 0, 0.5, 1]}]})
    site.inbox.mkdir(exist_ok=True)
    files = trail.put(site.inbox, dict.fromkeys(range(3), "nothing"))
    with site.start():
        site.wait_for_results(3)
        kept = {picture.size for picture in pictures(site).values()}
    shutil.rmtree(site.state / "pictures")
    files[0].unlink()
    files[1].write_bytes(trail.photo("fox", HOUR))  # the next card has the same names
    with site.start():
        *_, third, _ = site.wait_for_results(4)
        found = pictures(site)
        assert list(found) == [result.id for result in site.results()[:1:-1]]
        assert {found[third.id].size} == kept
        assert site.ask("POST", "/labels", json={"pictures": [third.id], "label": "fox"})["count"]


def test_folders_and_regions_are_kept_apart(make_site, trail):
    regions = [{"name": name, "box": [0, 0, 1, 1]} for name in ("near", "far")]
    site = make_site({"regions": regions})
    trail.put(site.inbox / "100RECNX", {0: "elk"})
    trail.put(site.inbox / "101RECNX", {1: "elk"})  # the same card's next folder
    trail.put(site.inbox / "100MEDIA", {2: "elk"})
    with site.start():
        site.wait_for_results(6)
        site.step(6)
    assert len({event.visit for event in site.events()}) == 2
    assert sorted(event.region for event in site.events()) == ["far", "far", "near", "near"]


def test_a_camera_that_uploads_at_once_gets_the_whole_gap_for_its_next_photo(make_site, trail):
    site = make_site()
    site.clock.wall_ahead_s = DUSK.timestamp()
    with site.start():
        arrive(site, trail, {0: "nothing"})
        site.step(40)
        arrive(site, trail, {42: "elk"})
        site.step(55)
        assert not site.events()
        site.step(10)
        assert site.changes() == [(None, None, "elk")]


def test_a_visit_survives_a_store_that_fails_for_a_while(make_site, trail):
    with make_site().start() as site:
        arrive(site, trail, {0: "nothing"})
        with contextlib.closing(sqlite3.connect(site.state / "results.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            for shots in ({1: "elk"}, {2: "nothing"}):
                trail.put(site.inbox / "cam", shots)
                wait_for(lambda: site.daemon.sources["inbox"].ready, "the file")
                site.step(7)
        site.wait_for_results(3)
        site.step(6)
    (event,) = site.events()
    assert visits(site) == [(event.visit, "elk")] * 3


def test_an_output_keeps_the_empty_photos_of_an_animals_visit(make_site, trail):
    output = {"type": "jsonl", "path": "out.jsonl", "exclude_labels": ["nothing"]}
    site = make_site(outputs=[output | {"keep_doubtful": True}])
    path = site.folder / "out.jsonl"
    with site.start():
        arrive(site, trail, {0: "nothing", HOUR: "nothing"})
        arrive(site, trail, {HOUR + 1: "elk"})
        site.step_until(lambda: path.exists() and '"label": "elk"' in path.read_text())
    sent = [json.loads(line) for line in path.read_text().splitlines()]
    assert [(r["label"], r["visit_label"]) for r in sent] == [("nothing", "elk"), ("elk", "elk")]
    assert not any("probabilities" in result for result in sent)


def test_results_wait_for_an_open_visit_but_not_for_long(make_site, trail):
    now = [0.0]
    with make_site().start() as site:
        arrive(site, trail, {0: "elk"})
        site.step(6)
        arrive(site, trail, {HOUR: "elk"})
        with contextlib.closing(OpenVisits(site.state, lambda: now[0])) as open_visits:
            assert open_visits.last_to_send() == 1
            now[0] = 31
            assert [open_visits.last_to_send() for _ in range(2)] == [2, 2]


def test_a_camera_that_never_pauses_still_makes_its_event(make_site, trail):
    with make_site(period=100).start() as site:
        for second in range(7):
            assert not site.events()
            arrive(site, trail, {second: "fox"})
        assert site.changes() == [(None, None, "fox")]


def test_a_misspelt_nothing_is_reported(make_site, caplog):
    with make_site({"nothing": "nothign"}).start():
        assert "no answer 'nothign'" in caplog.text
        assert "did you mean 'nothing'" in caplog.text
