"""A box has a state only while amr2 can see it."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageOps

import amr2
from amr2_edge.records.heads import Levels
from amr2_edge.records.view import WHOLE
from amr2_edge.vision.fog import without_fog
from amr2_shared.images import as_jpeg
from harness import spoiling
from tests.support.shelf import BOXES, SIZE, USUAL, lit, show

UNKNOWN = ("unknown",) * 5
SMALL = list(BOXES.values())


def causes(site):
    (source,) = site.ask("GET", "/scene.json")["sources"]
    return source["cause"], [view["cause"] for view in source["views"]]


def with_a_leaf(picture):
    """Over the left two boxes."""
    leaf, _ = spoiling.leaf(Image.new("RGB", SIZE, (60, 100, 40)), 0.6, 0)
    ImageDraw.Draw(shape := Image.new("L", SIZE)).ellipse((-200, 40, 322, 560), 255)
    return Image.composite(spoiling.mist(leaf, 6), picture, shape)


def test_fog_is_answered_from_the_first_frame_and_as_classify_does(tmp_path, shelf):
    foggy = as_jpeg(spoiling.fog(shelf.picture(), 0.3, 0.15))
    with shelf.site(tmp_path).start() as site:
        site.show("room", foggy, 5)
        assert (tuple(site.states().values()), site.problems()) == (USUAL, [])
    regions = [{"name": name, "box": box} for name, box in BOXES.items()]
    site.settings["sources"] = [{"type": "folder", "path": "inbox", "regions": regions}]
    site.read_config()
    results = amr2.classify([foggy], config=site.config, source="inbox")
    assert [(r.label, r.unfamiliar) for r in results] == [(label, False) for label in USUAL]


def test_only_fog_is_cleared(shelf):
    clear, taught = shelf.picture(), [Levels(black=10, palest_black=170, white=240)]
    for picture in (clear, lit(clear, 0.3), lit(clear, 0.02)):
        assert without_fog(picture, taught, SMALL) is picture
    foggy = spoiling.fog(clear, 0.5, 0.25)
    ImageDraw.Draw(foggy).rectangle((0, 0, 40, SIZE[1]), "black")  # a privacy mask
    before, after = (
        np.abs(np.asarray(each, float) - np.asarray(clear))[:, 41:].mean()
        for each in (foggy, without_fog(foggy, taught, SMALL))
    )
    assert after < 0.4 * before
    assert without_fog(foggy, taught, [WHOLE]) is foggy  # some examples are just as pale


@pytest.mark.parametrize("skips", [False, True])
def test_a_spoilt_frame_is_unknown_with_its_cause_and_is_not_learnt(tmp_path, shelf, skips):
    clear = shelf.picture()
    spoilt = [
        ("misted", spoiling.mist(clear, 5)),
        ("damaged", spoiling.smeared(clear, 0.55)),
        ("damaged", spoiling.cut_short(clear, 0.6)),
        ("turned away", ImageOps.mirror(clear)),
        ("turned away", spoiling.paving(SIZE, 1)),
        ("covered", lit(clear, 0.04)),
    ]
    with shelf.site(tmp_path, skip_unchanged=skips).start() as site:
        for cause, frame in spoilt:
            assert (show(site, clear), site.problems()) == (USUAL, [])
            site.show("room", frame if isinstance(frame, bytes) else as_jpeg(frame), 8)
            assert (causes(site), len(site.problems())) == ((cause, [cause] * 5), 1)
    assert {event.label for event in site.events()[5::10]} == {"unknown"}


def test_mist_is_known_after_a_restart_and_as_it_creeps_in(tmp_path, shelf):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture())
    with site.start():
        for step in range(12):
            show(site, spoiling.mist(shelf.picture(), 0.4 * step, 0.04 * step), 1)
        assert show(site, spoiling.mist(shelf.picture(), 4.5, 0.45)) == UNKNOWN
        assert causes(site)[0] == "misted"


@pytest.mark.parametrize("skips", [False, True])
def test_a_leaf_hides_its_boxes_and_the_others_go_on(tmp_path, shelf, skips):
    later = (*USUAL[:4], "launch")
    with shelf.site(tmp_path, skip_unchanged=skips).start() as site:
        show(site, shelf.picture())
        assert show(site, with_a_leaf(shelf.picture(later)), 7) == (*UNKNOWN[:2], *later[2:])
        assert causes(site) == ("hidden", ["hidden"] * 2 + [None] * 3)
        assert "leaf" in site.problems()[0]
        assert (show(site, shelf.picture(later)), site.problems()) == (later, [])


def test_a_shadow_hides_nothing(tmp_path, shelf):
    clear = shelf.picture()
    ImageDraw.Draw(shape := Image.new("L", SIZE)).ellipse((-200, 40, 322, 560), 255)
    with shelf.site(tmp_path).start() as site:
        show(site, clear)
        shaded = Image.composite(lit(clear, 0.35, (0.9, 1, 1.15)), clear, shape)
        first, *others = show(site, shaded)
        assert (tuple(others), site.problems()) == (USUAL[1:], [])
        # All of its examples are in one light, so the shaded box may be one for the review.
        assert (first, causes(site)[1][0]) in [(USUAL[0], None), ("unknown", "unsure")]
