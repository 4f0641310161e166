"""The page offers what the boxes show now, and never the place where a box used to be."""

import numpy as np
import pytest
from PIL import Image

from amr2_edge.pictures.unconfirmed import unconfirmed
from amr2_edge.setup.changes import RegionChanges, revision_of_boxes
from amr2_edge.store.pictures import Kind
from amr2_shared.images import as_jpeg, decode
from harness.processes import wait_for
from tests.support.colours import WORDS, lamp
from tests.support.shelf import USUAL, show
from tests.support.stepped import Stepped, camera

LEFT, RIGHT = [0.05, 0.1, 0.4, 0.9], [0.6, 0.1, 0.95, 0.9]


def row(*colours, seed=0):
    picture = Image.new("RGB", (120 * len(colours), 120))
    for place, colour in enumerate(colours):
        picture.paste(decode(lamp(colour, seed + place)), (120 * place, 0))
    return as_jpeg(picture)


def colour_of(file):
    return ("red", "green")[np.asarray(decode(file)).mean(axis=(0, 1)).argmax()]


def yard(folder, models, *boxes, **settings):
    regions = [{"name": str(place), "box": box} for place, box in enumerate(boxes)]
    return Stepped(folder, models, sources=[camera("yard", regions=regions)], **settings)


def begin(site):
    site.ask("POST", "/tasks", json={"classes": list(WORDS), "views": [["yard", None]]})


def see(site, seed):
    """The left half is red, and the right half green."""
    gallery = site.daemon.gallery
    gallery.chooser.note_visitor()
    site.show("yard", row("red", "green", seed=seed), 1)
    wait_for(lambda: site.results()[-1].id in gallery.pictures, "the picture")


def offered(site):
    ids = site.ask("GET", "/tasks/1/candidates.json")
    return sorted(colour_of(site.ask("GET", f"/thumbnails/{each}").content) for each in ids)


def for_words(site):
    owner, gallery = site.daemon.owner, site.daemon.gallery
    found = unconfirmed(owner.examples.task(1), owner.current, gallery, owner.examples, 60)
    return {colour_of(gallery.pictures.read(each.result_id)) for each in found}


def move(site, box):
    site.ask("PATCH", "/regions", json=site.region("box") | {"box": box})


def test_a_capture_needs_no_kept_pictures_and_can_be_labelled(tmp_path, small):
    boxes = [[n / 4, 0, (n + 1) / 4, 1] for n in range(4)]
    with yard(tmp_path, small, *boxes, web={"port": 0, "pictures_mb": 0}).start() as site:
        begin(site)
        assert "no picture" in site.ask("POST", "/tasks/1/capture", 400, json={})["error"]
        site.show("yard", row("red", "green", "red", "green"), 1)
        found = site.ask("POST", "/tasks/1/capture", json={})["pictures"]
        colours = [colour_of(site.ask("GET", each["picture"]).content) for each in found]
        assert colours == ["red", "red", "green", "green"]
        assert {each["where"] for each in found[:2]} == {"yard 0", "yard 2"}
        for count in (2, 0):
            found = site.ask("POST", "/tasks/1/capture", json={})["pictures"]
            given = {"label": "stop", "pictures": [each["id"] for each in found[:2]]}
            assert site.ask("POST", "/tasks/1/labels", json=given)["count"] == count
        assert [each["label"] for each in found] == ["stop", "stop", None, None]


def test_no_old_picture_is_passed_off_as_now(tmp_path, small):
    with yard(tmp_path, small, LEFT).start() as site:
        begin(site)
        see(site, 0)
        site.give("yard", row("green"))  # no period has seen it yet
        (found,) = site.ask("POST", "/tasks/1/capture", json={})["pictures"]
        assert colour_of(site.ask("GET", found["picture"]).content) == "green"
        site.daemon.sources["yard"].trouble.report("it does not answer")
        site.step()
        assert "sends no pictures" in site.ask("POST", "/tasks/1/capture", 400, json={})["error"]


def test_a_moved_box_offers_only_its_new_place_until_it_is_moved_back(tmp_path, small):
    site = yard(tmp_path, small)
    with site.start():
        site.draw("yard", "box", LEFT)
        begin(site)
        see(site, 0)
        assert offered(site) == ["red"]
        move(site, RIGHT)
        assert offered(site) == [], "the loop has not even taken the move up"
        see(site, 1)
        assert (offered(site), for_words(site)) == (["green"], {"green"})
    with site.start():
        assert (offered(site), for_words(site)) == (["green"], {"green"})
        move(site, LEFT)
        site.step()
        assert offered(site) == ["red"]


def test_a_picture_that_becomes_an_events_after_the_move_is_still_the_old_places(tmp_path, small):
    with yard(tmp_path, small).start() as site:
        site.draw("yard", "box", LEFT)
        begin(site)
        see(site, 0)
        move(site, RIGHT)
        site.step()
        view = next(site.daemon.owner.current.views).id
        site.daemon.gallery.pictures.keep(site.results()[-1].id, view, None, kind=Kind.EVENT)
        assert "red" not in offered(site)


def test_a_box_that_is_moved_in_the_file_while_the_daemon_is_off_has_moved_too(tmp_path, small):
    with yard(tmp_path, small, LEFT).start() as site:
        begin(site)
        see(site, 0)
    with yard(tmp_path, small, RIGHT).start() as site:
        assert offered(site) == []


@pytest.mark.parametrize("is_drawn", [False, True])
def test_following_the_camera_is_no_move(tmp_path, small, is_drawn):
    with yard(tmp_path, small, *[LEFT] * (not is_drawn)).start() as site:
        if is_drawn:
            site.draw("yard", "box", LEFT)
        begin(site)
        see(site, 0)
        owner, kept = site.daemon.owner, site.results()[-1].id
        watching = owner.current.source("yard")
        shifts = {view.id.region: (0.02, 0) for view in watching.views}
        RegionChanges(owner).shift("yard", revision_of_boxes(watching), shifts)
        assert kept in site.ask("GET", "/tasks/1/candidates.json")
        site.step()
        if is_drawn:
            site.ask("PATCH", "/regions", json=site.region("box") | {"name": "other"})
    with site.start():
        assert kept in site.ask("GET", "/tasks/1/candidates.json")


def test_a_teaching_carries_no_picture_over_from_before_a_move(tmp_path, small):
    examples = {
        "stop": [lamp("red", 1), lamp("red", 2)],
        "go": [lamp("green", 1), lamp("green", 2)],
    }
    with yard(tmp_path, small).start() as site:
        site.make_task("lamp", examples, [site.draw("yard", "box", LEFT)])
        see(site, 0)
        task = site.daemon.owner.examples.task(1)
        assert not site.daemon.brief_for(task).has_moved
        move(site, RIGHT)
        site.step()
        brief = site.daemon.brief_for(task)
        assert brief.has_moved
        assert {colour_of(file) for _, file in brief.in_use.pictures} == {"green"}


def test_the_review_forgets_a_moved_boxs_questions(tmp_path, shelf, photos):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture((decode(photos["cat"]), *USUAL[1:])))
        assert [each["region"] for each in site.ask("GET", "/review.json")] == ["0"]
    with shelf.site(tmp_path, regions=[{"name": "0", "box": RIGHT}]).start() as site:
        assert site.ask("GET", "/review.json") == []


def test_what_arrives_after_the_history_has_stopped_keeping_pictures_is_offered(tmp_path, small):
    boxes = [[n / 4, 0, (n + 1) / 4, 1] for n in range(4)]
    with yard(tmp_path, small, *boxes).start() as site:
        begin(site)
        gallery = site.daemon.gallery
        site.show("yard", row(*["green"] * 4), 1)
        wait_for(lambda: len(gallery.pictures.all()) == 4, "the pictures")
        gallery.chooser.offer_results = lambda *_: None  # as when its allowance is spent
        site.show("yard", row("red", "green", "red", "green"), 1)
        assert offered(site) == offered(site) == ["green"] * 4 + ["red"] * 2
