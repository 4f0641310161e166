"""No event loses its picture while a routine one is kept."""

import io
import os
import random

import numpy as np
import pytest
from PIL import Image

from amr2_edge.records.identity import ViewId
from amr2_edge.store.pictures import Kind, Pictures
from amr2_shared.images import as_jpeg, decode
from tests.support.stepped import Stepped, camera


def small(photo):
    return as_jpeg(decode(photo).resize((192, 144)))


def large(photo):
    """As a camera writes it, with megabytes of fine detail."""
    pixels = np.asarray(decode(photo).resize((2000, 1500)), np.int16)
    noise = np.random.default_rng(0).integers(-12, 12, pixels.shape, np.int16)
    file = io.BytesIO()
    Image.fromarray((pixels + noise).clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=99)
    assert file.tell() > 2e6
    return file.getvalue()


def copy_card(site, files, apart_s=120, first=0):
    for number, data in enumerate(files, first):
        path = site.folder / f"{number:04}.jpg"
        path.write_bytes(data)
        os.utime(path, (1.7e9 + apart_s * number,) * 2)
    for path in sorted(site.folder.glob("*.jpg")):
        path.rename(site.folder / "inbox" / path.name)


def events_after_a_restart(site):
    with site.start():
        events = site.ask("GET", "/events.json?limit=1000")
        assert [each["source"] for each in events if "picture" not in each] == []
        assert decode(site.ask("GET", events[0]["picture"]).content)
        return events


def options(**keys):
    return {"after": "delete", "confirm": 1, "min_confidence": 0} | keys


@pytest.mark.parametrize("keys", [{}, {"visit_gap": 60}])
def test_a_card_of_large_photos(tmp_path, edge_models, photos, keys):
    site = Stepped(tmp_path, edge_models[:1], options(**keys))
    copy_card(site, [large(photos["coffee"]), large(photos["cat"])] * 6)
    with site.start():
        site.step_until(lambda: len(site.events()) == 12, "an event for each photo")
    assert len(events_after_a_restart(site)) == 12


@pytest.mark.parametrize("confirm", [1, 2])
def test_hundreds_of_events_over_many_periods(tmp_path, edge_models, photos, confirm):
    site = Stepped(tmp_path, edge_models[:1], options(confirm=confirm), model_s=0.02)
    kinds = [small(photos["coffee"]), small(photos["cat"])]
    runs = random.Random(0).choices([confirm, confirm + 1], k=300)
    files = [kinds[place % 2] for place, run in enumerate(runs) for _ in range(run)]
    with site.start():
        copy_card(site, files)
        site.wait_for_results(len(files))
    assert len(events_after_a_restart(site)) > 200


def test_newer_photos_that_wait_for_a_backlog_through_a_restart(tmp_path, edge_models, photos):
    site = Stepped(tmp_path, edge_models[:1], options(), model_s=0.02)
    cup, cat = small(photos["coffee"]), small(photos["cat"])
    copy_card(site, [cup] * 300)
    with site.start():
        site.wait_for_results(1)
        copy_card(site, [cup, cat] * 10, first=300)
        site.step_until(lambda: "inbox/0319.jpg" in site.sources(), "the newer photos")
    with site.start():
        site.wait_for_results(320)
    assert len(events_after_a_restart(site)) == 20


def test_a_change_that_only_the_end_of_a_backlog_reveals(tmp_path, edge_models, photos):
    site = Stepped(tmp_path, edge_models[:1], options(), model_s=0.02)
    cup, cat = small(photos["coffee"]), small(photos["cat"])
    copy_card(site, [cup] * 599 + [cat])
    with site.start():
        site.wait_for_results(250)  # which uses up the allowance of routine pictures
        copy_card(site, [cup] * 5, first=600)
        site.wait_for_results(605)
    assert events_after_a_restart(site)[0]["source"] == "inbox/0600.jpg"


def test_an_alert_on_a_quiet_scene_has_the_states_picture(tmp_path, edge_models, photos):
    alerts = [{"name": "cold", "source": "desk", "state": "espresso", "after": 5}]
    site = Stepped(tmp_path, edge_models[:1], sources=[camera("desk")], alerts=alerts)
    with site.start():
        site.show("desk", photos["coffee"])
    for picture in site.state.glob("pictures/*"):
        picture.unlink()
    with site.start():
        while len(site.events()) < 2:
            site.show("desk", photos["coffee"], 1)
    alert, _ = events_after_a_restart(site)
    assert alert["alert"] == "cold"


def test_routine_pictures_give_way_to_events_and_never_the_reverse(tmp_path):
    pictures, chance = Pictures(tmp_path, 1_000_000), random.Random(0)
    kinds = {f"{n:032x}": chance.choice(list(Kind)) for n in range(400)}
    events = []
    for name, kind in kinds.items():
        pictures.add(name, ViewId("a", None), kind, b"x" * 15_000)
        events += [name] * (kind is Kind.EVENT)
        if not all(each in pictures for each in events):
            assert not [each for each in pictures.all() if each.kind is Kind.ROUTINE]
    kept = [each.kind for each in pictures.all()]
    assert len(events) > kept.count(Kind.EVENT) > 0.75 * len(kept)
    assert Kind.VARIED in kept  # or nothing new could ever be taught


def test_a_routine_picture_becomes_an_events(tmp_path):
    pictures, view = Pictures(tmp_path, 200_000), ViewId("a", None)
    pictures.add("0" * 32, view, Kind.ROUTINE, b"first")
    pictures.add("0" * 32, view, Kind.EVENT, b"")
    (again := Pictures(tmp_path, 200_000)).recall()
    for number in range(1, 40):
        again.add(f"{number:032x}", view, Kind.ROUTINE, b"x" * 15_000)
    assert again.read("0" * 32) == b"first"
