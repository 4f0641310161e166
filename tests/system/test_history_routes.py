"""The filters by which the history finds pictures, doubts, one source and one visit."""

import csv
import os

import pytest

import amr2
from tests.support.colours import lamp
from tests.support.scenes import examples
from tests.support.stepped import Stepped, camera

ORDERS = pytest.mark.parametrize("by", ["stored", "taken"])


def paged(site, kind, **query):
    """Every record, two at a time."""
    pages = [site.ask("GET", f"/{kind}.json", params=query | {"limit": 2})]
    while pages[-1]:
        further = {"limit": 2, "before": pages[-1][-1]["cursor"]}
        pages.append(site.ask("GET", f"/{kind}.json", params=query | further))
    assert all(len(page) == 2 for page in pages[:-2])
    return [record for page in pages for record in page]


@ORDERS
def test_with_picture_gives_full_pages_of_all_that_have_one(tmp_path, edge_models, photos, by):
    site = Stepped(tmp_path, edge_models[:1], sources=[camera("yard", confirm=1)])
    with site.start():
        for name in ["coffee", "cat"] * 2:
            site.show("yard", photos[name], 2)
    for picture in sorted(site.state.glob("pictures/*"))[::3]:
        picture.unlink()
    with site.start():
        for _ in range(2):  # the second time, some pictures' rows are known and some are new
            for kind in ("results", "events"):
                whole = paged(site, kind, by=by)
                found = paged(site, kind, by=by, with_picture="true")
                assert found == [each for each in whole if "picture" in each]
                assert 0 < len(found) < len(whole)
                table = site.ask("GET", f"/{kind}.csv?with_picture=true&by={by}").text
                ids = [row["id"] for row in csv.DictReader(table.splitlines())]
                assert ids == [each["id"] for each in found]
            site.show("yard", photos["rocket"], 3)
        cups = paged(site, "results", by=by, with_picture="true", label="espresso")
        assert {each["label"] for each in cups} == {"espresso"}
        site.ask("GET", "/results.json?with_picture=perhaps", 400)
        site.ask("GET", f"/results.json?before=nan_1&by={by}", 400)


@ORDERS
def test_unknown_finds_unfamiliar_results_and_their_events(tmp_path, edge_models, photos, by):
    amr2.teach(examples(photos), models=edge_models[:1]).save(tmp_path / "door.task")
    site = Stepped(tmp_path, edge_models[:1], {"confirm": 1}, task="door.task")
    with site.start():
        assert site.ask("GET", "/filters.json")["label"] == ["unknown"]
        for data in (photos["coffee"], *(lamp("green", seed) for seed in range(4))):
            site.label(data)
        odd = [each.id for each in reversed(site.results()) if each.unfamiliar]
        assert len(odd) == 4
        assert [each["id"] for each in paged(site, "results", by=by, label="unknown")] == odd
        assert len(paged(site, "results", by=by, label=["unknown", "cup"])) == 5
        assert [each["to"] for each in paged(site, "events", by=by, label="unknown")] == ["unknown"]


@ORDERS
def test_a_sources_name_admits_no_other_source(tmp_path, edge_models, photos, by):
    door = [{"name": "door", "box": [0, 0, 1, 1]}]
    sources = [camera("yard", confirm=1), camera("yard/left", confirm=1, regions=door)]
    site = Stepped(tmp_path, edge_models[:1], sources=sources)
    with site.start():
        for name in ("yard", "yard/left"):
            site.show(name, photos["coffee"], 1)
        for kind in ("results", "events"):
            (found,) = paged(site, kind, by=by, source_name="yard")
            assert found["source_name"] == "yard"
        assert len(paged(site, "events", by=by, source="yard")) == 2  # it matches paths too
        assert site.ask("GET", "/filters.json")["regions_of"] == {"yard": [], "yard/left": ["door"]}


@ORDERS
def test_a_visit_counts_and_lists_its_photos(tmp_path, edge_models, photos, by):
    site = Stepped(tmp_path, edge_models[:1], {"visit_gap": 60})
    for number, minute in enumerate([0, 0, 0, 30, 30]):
        path = tmp_path / "inbox" / f"{number}.jpg"
        path.write_bytes(photos["coffee"])
        os.utime(path, (1.7e9 + 60 * minute + number,) * 2)
    with site.start():
        site.step_until(lambda: len(site.events()) == 2, "both visits")
        events = paged(site, "events", by="taken")
        assert [each["photos"] for each in events] == [2, 3]
        for event in events:
            own = paged(site, "results", by=by, visit=event["visit"])
            assert [each["visit"] for each in own] == [event["visit"]] * event["photos"]
        assert paged(site, "results", by=by, visit="none such") == []
