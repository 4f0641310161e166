"""New light is no reason to stop answering. A camera that cannot see is, and says why."""

import random
import re

import pytest
from PIL import Image, ImageDraw

from amr2_edge.outputs.home_assistant import announcements
from amr2_shared.images import as_jpeg, decode
from harness.scenes import as_a_camera_sees, shifted
from tests.support.shelf import BOXES, SIZE, USUAL, lit, show
from tests.support.stepped import Stepped, camera

UNKNOWN = ("unknown",) * 5


def source_of(site):
    return site.ask("GET", "/scene.json")["sources"][0]


def act(site, path, status=200, source=None):
    source = source or source_of(site)
    return site.ask("POST", path, status, json={"source": "room", "revision": source["revision"]})


def card(colour, text=""):
    picture = as_a_camera_sees(Image.new("RGB", SIZE, colour), noise=2)
    ImageDraw.Draw(picture).text((250, 150), text, "white", font_size=50)
    return picture


def speckles():
    return Image.frombytes("L", (32, 24), random.Random(0).randbytes(32 * 24)).convert("RGB")


def with_a_clock(picture):
    ImageDraw.Draw(picture := picture.copy()).text((20, 15), "2026-05-01 18:00:02", font_size=30)
    return picture


def test_states_hold_through_dusk_and_infrared(tmp_path, shelf):
    day = shelf.picture()
    with shelf.site(tmp_path).start() as site:
        for picture in (
            day,
            lit(day, 0.35, (1.3, 1, 0.6)),
            lit(day.convert("L").convert("RGB"), 0.6),
        ):
            assert (show(site, picture), site.problems()) == (USUAL, [])
    assert len(site.events()) == 5


def test_something_never_shown_is_unfamiliar_in_its_box_alone(tmp_path, shelf):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture())
        states = show(site, shelf.picture((speckles(), *USUAL[1:])))
        assert (states, site.problems()) == (("unknown", *USUAL[1:]), [])
    assert site.events()[-1].as_json()["cause"] == "unfamiliar"


def test_a_box_in_deep_shadow_answers_with_less_confidence(tmp_path, shelf):
    shadow = lit(decode(shelf.things["cup"][0]), 0.06)
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture((shadow, *USUAL[1:])), 1)
        dark, *others = site.results()
        assert not dark.unfamiliar
        assert dark.confidence <= 0.8 < min(result.confidence for result in others)
        assert [question["region"] for question in site.ask("GET", "/review.json")] == ["0"]


@pytest.mark.parametrize("skips", [False, True])
def test_a_camera_that_cannot_see_says_why(tmp_path, shelf, photos, skips):
    blind = {
        "covered": card("black"),
        "blinded": card("white"),
        "blank": card("blue", "NO SIGNAL"),
        "turned away": decode(photos["cat"]).resize(SIZE),
    }
    with shelf.site(tmp_path, skip_unchanged=skips).start() as site:
        for cause, picture in blind.items():
            assert (show(site, with_a_clock(shelf.picture())), site.problems()) == (USUAL, [])
            assert show(site, with_a_clock(picture), 6) == UNKNOWN
            assert {event.cause for event in site.events()[-5:]} == {cause}
            assert (source_of(site)["cause"], len(site.problems())) == (cause, 1)
            told = announcements.retained_states("pi", site.daemon.pipeline.subjects())
            assert (told["pi/sight/room"], told["pi/state/room/0"]) == (cause, "None")
    with site.start():  # it remembers its scene, and why the states are unknown
        assert {view["cause"] for view in source_of(site)["views"]} == {"turned away"}
        assert show(site, blind["turned away"]) == UNKNOWN
        act(site, "/accept-view")
        show(site, blind["turned away"])
        assert (source_of(site)["cause"], site.problems()) == (None, [])


def test_an_unlit_garage_is_black_once_that_is_taught(tmp_path, shelf, small):
    source = camera("room", regions=[{"name": "door", "box": BOXES["0"]}], frozen_after=1e6)
    with Stepped(tmp_path, small, sources=[source]).start() as site:
        number = site.make_task("garage", shelf.things, [["room", "door"]])
        show(site, shelf.picture())
        assert show(site, card("black")) == ("unknown",)
        (question,) = site.ask("GET", "/review.json")
        assert question["reason"] == "blind"
        site.ask("POST", f"/review/{question['id']}", json={"label": "launch"})
        site.teach(number)
        assert (show(site, card("black")), site.problems()) == (("launch",), [])
        assert show(site, card("white")) == ("unknown",)


def test_a_taught_shadow_does_not_hide_a_covered_lens(tmp_path, shelf):
    with shelf.site(tmp_path).start() as site:
        black = Image.new("RGB", SIZE)
        show(site, shelf.picture((black, *USUAL[1:])))
        (question,) = site.ask("GET", "/review.json")
        site.teach(site.ask("POST", f"/review/{question['id']}", json={"label": "cup"})["task"])
        assert show(site, shelf.picture((black, *USUAL[1:]))) == USUAL
        assert show(site, black) == UNKNOWN


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize("cause", ["offline", "frozen"])
def test_a_dead_or_frozen_camera_ends_its_states(tmp_path, shelf, cause, skips):
    with shelf.site(tmp_path, skip_unchanged=skips).start() as site:
        show(site, shelf.picture())
        source = site.daemon.sources["room"]
        if cause == "offline":
            source.trouble.report("no snapshot")
            site.step(20)
            assert tuple(site.states().values()) == USUAL
            assert source_of(site)["views"][0]["cause"] == "offline"
            site.step(60)
        else:
            site.reload(
                sources=[site.settings["sources"][0].model_copy(update={"frozen_after": 1e-9})]
            )
            site.step_until(lambda: site.daemon.sources["room"] is not source)
            show(site, shelf.picture(), 12)
        assert [(e.label, e.cause) for e in site.events()[5:]] == [("unknown", cause)] * 5
        assert all(subject.picture for subject in site.daemon.pipeline.subjects())
        for seed in range(4):
            states = show(site, as_a_camera_sees(shelf.picture(), seed), 1)
        assert states == USUAL


def test_a_bump_is_measured_and_the_page_moves_the_boxes_once(tmp_path, shelf):
    bumped = shifted(shelf.picture(), 0.03, -0.02)
    with shelf.site(tmp_path, skip_unchanged=True).start() as site:
        show(site, shelf.picture())
        show(site, bumped, 2)
        show(site, shelf.picture())
        assert site.problems() == []  # it only swayed
        show(site, bumped)
        assert re.search(r"moved 3.\d% to the right and 2.0% up", site.problems()[0])
    with site.start():
        seen = source_of(site)
        assert seen["shift"] == pytest.approx([0.03, -0.02], abs=0.002)
        act(site, "/follow", source=seen)
        act(site, "/follow", 409, seen)
        assert (show(site, bumped), site.problems()) == (USUAL, [])
    with site.start():
        assert (show(site, bumped), site.problems()) == (USUAL, [])
        assert source_of(site)["views"][0]["box"] == pytest.approx(
            [0.09, 0.4, 0.25, 0.56], abs=0.002
        )


def test_follow_camera_moves_the_boxes_there_and_back(tmp_path, shelf):
    def box():
        return source_of(site)["views"][0]["box"]

    with shelf.site(tmp_path, follow_camera=True).start() as site:
        show(site, shelf.picture())
        for down in (0.1, 0):
            before, picture = box(), shifted(shelf.picture(), 0, down)
            show(site, picture, 3)
            site.step_until(lambda before=before: box() != before)
            assert (show(site, picture), site.problems()) == (USUAL, [])
            assert box() == pytest.approx([0.06, 0.42 + down, 0.22, 0.58 + down], abs=0.003)


def test_boxes_that_miss_their_things_are_unknown(tmp_path, shelf):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture())
        assert show(site, shifted(shelf.picture(), 0, 0.1)) == UNKNOWN
    assert site.events()[-1].cause == "moved"


def test_skipping_looks_again_in_much_other_light_and_at_a_doubtful_answer(tmp_path, shelf):
    def looks_at(picture, periods):
        before = len(site.results())
        site.show("room", as_jpeg(picture), periods)
        return [result.region for result in site.results()[before:]]

    with shelf.site(tmp_path, skip_unchanged=True).start() as site:
        picture = shelf.picture((speckles(), *USUAL[1:]))
        looks_at(picture, 30)
        assert set(looks_at(picture, 10)) == {"0"}
        assert set(looks_at(lit(picture, 0.9), 2)) <= {"0"}
        assert set(looks_at(lit(picture, 0.6), 1)) == set(BOXES)


def test_boxes_that_are_dragged_after_a_bump_are_not_moved_again(tmp_path, shelf):
    def drag(name, right):
        box = [side + right * (n % 2 == 0) for n, side in enumerate(BOXES[name])]
        site.ask("PATCH", "/regions", json=site.region(name) | {"box": box})
        show(site, bumped, 1)

    def lefts():
        return pytest.approx([view["box"][0] for view in source_of(site)["views"]], abs=0.003)

    bumped = shifted(shelf.picture(), 0.03, 0)
    with shelf.site(tmp_path, regions=[]).start() as site:
        for name in "012":
            site.draw("room", name, BOXES[name])
        show(site, shelf.picture())
        show(site, bumped)
        for name in "012":
            assert source_of(site)["shift"] == pytest.approx([0.03, 0], abs=0.002)
            drag(name, 0.03)
        assert (source_of(site)["shift"], site.problems()) == (None, [])
        drag("1", 0)  # as Undo does
        assert "moved 3" in site.problems()[0]
        undo = act(site, "/follow")["undo"]
        show(site, bumped)
        assert (lefts(), site.problems()) == ([0.09, 0.27, 0.45], [])
        site.ask("POST", "/shift-boxes", json=undo)
        site.ask("POST", "/shift-boxes", 409, json=undo)
        show(site, bumped)
        assert (lefts(), len(site.problems())) == ([0.09, 0.24, 0.45], 1)
        show(site, shelf.picture())  # the camera is turned back, so the dragged boxes are off
        assert source_of(site)["shift"] == pytest.approx([-0.03, 0], abs=0.002)
        act(site, "/follow")
        assert lefts() == [0.06, 0.24, 0.42]
