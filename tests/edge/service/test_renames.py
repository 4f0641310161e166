"""Alerts, filters and the history follow renames, with a live camera and the deferred commit."""

import contextlib
import csv
import json
import sqlite3
from collections import Counter

import pytest

from harness.processes import amr2, json_lines
from tests.support import set_up
from tests.support.backups import LAMPS
from tests.support.stepped import Stepped, camera

GREEN, RED = LAMPS["go"][0], LAMPS["stop"][0]


@pytest.fixture
def site(tmp_path, small):
    site = Stepped(tmp_path, small, sources=[camera("yard", frozen_after=3600)])
    site.lets_results_wait = True
    return site


def furnish(site):
    site.make_task("lamp", LAMPS, [site.draw("yard", "left")])


def rename(site, **names):
    site.edit_task(site.task(1), names=names)


def rename_region(site, before, after):
    site.ask("PATCH", "/regions", json=site.region(before) | {"name": after})


def listed(site, kind="results", **filters):
    """The same in the order of storing and of taking."""
    found = site.ask("GET", f"/{kind}.json", params=filters | {"limit": 1000})
    by_taken = site.ask("GET", f"/{kind}.json", params=filters | {"limit": 1000, "by": "taken"})
    assert [each["id"] for each in by_taken] == [each["id"] for each in found]
    return found[::-1]


def count(site, *keys, **filters):
    return Counter(" ".join(each[key] for key in keys) for each in listed(site, **filters))


def commit(site):
    site.step(15)


def alerts(site):
    return [(each["alert"], each["to"]) for each in listed(site, "events", alerts="true")]


def printed(site, command, *flags):
    return json_lines(amr2(command, "--config", site.config, "--json", *flags))


def test_results_have_the_present_names_everywhere(site):
    with site.start():
        furnish(site)
        site.show("yard", GREEN, 4)
        site.show("yard", RED, 5)
        site.edit_task(site.task(1), names={"stop": "halt"}, name="signal")
        rename_region(site, "left", "west")
        assert set(count(site, "label", "region", label="halt")) == {"halt west"}
        site.reload(sources=[camera("drive", url="yard", frozen_after=3600)])
        site.step(2)
        site.show("drive", RED, 2)
    with site.start():
        keys = "source_name", "region", "task", "label"
        halts = {"drive west signal halt": 7}
        for label in ("halt", "HALT", "stop"):
            assert count(site, *keys, label=label, region="west", source_name="drive") == halts
        assert count(site, "label", source="drive") == {"go": 4, "halt": 7}
        (event,) = listed(site, "events", label="halt", region="west", source="drive")
        assert (event["from"], event["to"], event["region"]) == ("go", "halt", "west")
        rows = csv.DictReader(site.ask("GET", "/results.csv?label=halt").text.splitlines())
        assert [(row["label"], row["region"]) for row in rows] == [("halt", "west")] * 7
        assert site.ask("GET", "/filters.json") == {
            "source_name": ["drive"],
            "region": ["west"],
            "label": ["go", "halt", "unknown"],
            "regions_of": {"drive": ["west"]},
        }
    where = "--source", "drive", "--region", "west"
    assert len(printed(site, "results", "--label", "halt", *where)) == 7
    assert [each["to"] for each in printed(site, "events", *where)] == ["go", "halt"]
    assert Counter(each.label for each in site.results()) == {"go": 4, "stop": 5, "halt": 2}


def test_a_swap_parts_the_results_of_one_commit_and_so_does_swapping_back(site):
    with site.start():
        furnish(site)
        site.show("yard", GREEN, 3)
        stored = len(site.results())
        site.show("yard", GREEN, 2)
        assert len(site.results()) == stored
        rename(site, go="stop", stop="go")
        site.show("yard", GREEN, 1)
        site.show("yard", RED, 4)
        commit(site)
        assert count(site, "label", label="stop") == {"stop": 6}
        assert count(site, "label", label="go") == {"go": 4}
        rename(site, go="stop", stop="go")
        assert count(site, "label") == {"go": 6, "stop": 4}
    with site.start():
        assert count(site, "label", label="go") == {"go": 6}
        assert [each["to"] for each in listed(site, "events")] == ["go", "stop"]


def test_what_takes_an_old_name_gets_none_of_its_results(site):
    with site.start():
        furnish(site)
        site.show("yard", RED, 4)
        rename_region(site, "left", "west")
        site.draw("yard", "left", (0, 0, 0.5, 1))
        site.show("yard", RED, 2)
        commit(site)
        assert [count(site, "region", region=name) for name in ("left", "west")] == [
            {"left": 2},
            {"west": 6},
        ]
        site.reload(sources=[camera("drive", url="yard")])
        site.step(2)
        site.reload(sources=[camera("drive", url="yard"), camera("yard", url="another")])
        site.step(2)
        site.show("yard", RED, 1)
        commit(site)
        for key in ("source", "source_name"):
            assert count(site, "source_name", **{key: "yard"}) == {"yard": 1}
            assert count(site, "source_name", **{key: "drive"}) == {"drive": 8}
    assert len(printed(site, "results", "--source", "yard")) == 1


def test_a_class_called_unknown_is_not_taken_for_that_state(site):
    with site.start():
        furnish(site)
        site.show("yard", RED, 3)
        rename(site, stop="unknown")
        (event,) = listed(site, "events", label="unknown (class)")
        assert (event["to"], listed(site, "events", label="unknown")) == ("unknown (class)", [])
        site.show("yard", RED, 1)
        site.show("yard", GREEN, 3)
        rename(site, unknown="halt")
        assert [each["from"] for each in listed(site, "events")] == [None, "halt"]
        assert count(site, "label", label="halt") == {"halt": 4}


def test_a_correction_follows_its_class(site):
    with site.start():
        furnish(site)
        site.show("yard", RED, 3)
        shown = site.step_until(lambda: listed(site, with_picture="true"))[0]
        site.ask("POST", "/labels", json={"pictures": [shown["id"]], "label": "go"})
        rename(site, go="stop", stop="go")
        (now,) = (each for each in listed(site) if each["id"] == shown["id"])
        assert (now["label"], now["corrected"]) == ("go", "stop")


def test_only_a_rename_adds_to_the_table_of_names(site):
    def rows():
        with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database:
            return database.execute("SELECT kind, name FROM namings").fetchall()

    with site.start():
        furnish(site)
        site.show("yard", RED, 3)
    before = rows()
    with site.start():
        site.show("yard", GREEN, 3)
        rename(site, stop="halt")
        site.step()
    assert rows() == [*before, ("class", "halt")]


@pytest.mark.parametrize("names", [{"halt": "wait"}, {"halt": "go", "go": "halt"}])
def test_an_alert_of_the_page_stays_with_its_class(site, names):
    with site.start():
        furnish(site)
        rename(site, stop="halt")
        alert = set_up.add(site, "alerts", name="red", source="yard", state="halt", after=1)
        site.show("yard", RED, 5)
        rename(site, **names)
        site.show("yard", RED, 2)
        assert alerts(site) == [("red", "on")]
        assert set_up.entry(site, alert)["values"]["state"] == names["halt"]
        set_up.change(site, alert, after=2)
    with site.start():
        site.show("yard", GREEN, 7)
        assert alerts(site) == [("red", "on"), ("red", "off")]
        site.show("yard", RED, 7)
        assert alerts(site)[2:] == [("red", "on")]
        assert {each["state"] for each in listed(site, "events", alerts="true")} == {names["halt"]}
        set_up.change(site, alert, state=names.get("go", "go"))
        site.show("yard", GREEN, 7)
        assert alerts(site)[3:] == [("red", "off"), ("red", "on")]
        assert site.problems() == []


def test_the_files_alerts_and_filters_find_what_the_page_has_renamed(site, caplog):
    with site.start():
        furnish(site)
        rename(site, stop="halt")
        site.step()
    alert = {"name": "red", "source": "yard", "region": "left", "state": "Halt", "after": 1}
    site.settings["sources"] += [{"type": "folder", "name": "yard", "path": "inbox"}]
    del site.settings["sources"][0]
    site.settings["alerts"] = [alert]
    site.settings["outputs"] = [
        {"type": "jsonl", "name": name, "path": f"{name}.jsonl", name: ["halt"]}
        for name in ("labels", "exclude_labels")
    ]
    with site.start():
        rename(site, halt="wait")
        rename_region(site, "left", "west")
        site.step()
    with site.start():
        site.label(GREEN, RED, RED, RED, RED)
        site.step_until(lambda: alerts(site) == [("red", "on")], "the alert")
        assert site.problems() == []
    for name, labels in (("labels", ["wait"] * 4), ("exclude_labels", ["go"])):
        lines = (site.folder / f"{name}.jsonl").read_text().splitlines()
        assert [json.loads(line)["label"] for line in lines] == labels
    assert "no model has the label" not in caplog.text
    assert "it watches yard west" in amr2("doctor", "--config", site.config).stdout


def test_an_alert_whose_class_is_gone_says_so(site):
    with site.start():
        furnish(site)
        set_up.add(site, "alerts", name="red", source="yard", state="stop", after=1)
        task = site.task(1)
        classes = [{"id": task["class_ids"][0], "name": "go"}, {"name": "amber"}]
        site.edit_task(task, classes=classes)
        for data in LAMPS["stop"]:
            query = {"label": "amber"}
            site.ask("POST", "/tasks/1/files", params=query, data=data)
        site.teach(1)
        site.step()
        (problem,) = site.problems()
        assert "has no state 'stop'" in problem


def test_a_swap_under_a_release_that_noted_no_names_is_told_by_its_time(site):
    with site.start():
        furnish(site)
        site.show("yard", GREEN, 4)
        swapped_at = site.clock.wall() + 0.5
        rename(site, go="stop", stop="go")
        rename_region(site, "left", "west")
        site.show("yard", RED, 3)
    for file, change in (
        ("results.db", "DELETE FROM namings"),
        ("examples.db", f"UPDATE actions SET time = {swapped_at}"),  # the page has the real clock
    ):
        with contextlib.closing(sqlite3.connect(site.state / file)) as database, database:
            database.execute(change)
    with site.start():
        assert count(site, "label", region="west") == {"stop": 4, "go": 3}


@pytest.mark.parametrize(("first", "keys"), [("empty", {}), ("grass", {"nothing": ["grass"]})])
def test_the_class_for_nothing_keeps_its_meaning_in_visits(tmp_path, small, first, keys):
    site = Stepped(tmp_path, small, {"visit_gap": 60} | keys)
    with site.start():
        site.make_task("trail", {first: LAMPS["go"], "fox": LAMPS["stop"]}, [["inbox", None]])
        for before, after in ((first, "lawn"), ("lawn", "meadow")):
            rename(site, **{before: after})
            site.step()
        results = site.label(GREEN, GREEN, GREEN, RED)
    assert [result.label for result in results] == ["meadow"] * 3 + ["fox"]
    assert results[-1].visit_label == "fox"
