"""One store has every picture, and neither a full disk nor a damaged file spoils an example."""

import json

import pytest

from amr2_edge.pictures.store import PictureStore
from amr2_edge.records.identity import ViewId
from amr2_edge.store.examples import Examples
from amr2_edge.store.pictures import Kind
from amr2_shared.errors import ImageError
from amr2_shared.images import decode
from harness.processes import PATIENCE_S
from tests.support.colours import lamp
from tests.support.disks import small_disk
from tests.support.shelf import USUAL, show

VIEW, FILE = ViewId("a", None), b"x" * 4096


def add(store, picture_id, kind, **more):
    store.keep(picture_id, VIEW, FILE, kind=kind, **more)
    store.write(picture_id)


def files(folder):
    return sorted(path.stem.split("-")[3] for path in folder.glob("pictures/*"))


def test_a_held_picture_outlasts_its_file_until_its_last_holder_lets_go(tmp_path):
    store = PictureStore(tmp_path, 100_000)
    add(store, "a", Kind.ROUTINE, holder="one")
    store.hold("other", ["a"])
    store.keep("b", VIEW, FILE, holder="one")
    assert files(tmp_path) == ["a"]
    store.forget_before(float("inf"))
    assert (files(tmp_path), store.all(), store.read("a"), store.read("b")) == ([], [], FILE, FILE)
    store.hold_newest("one", 1, 10**6)
    assert store.read("a") == FILE
    store.hold("other", [])
    assert (store.read("a"), store.read("b")) == (None, FILE)


def test_room_is_given_up_by_worth_and_never_by_a_question(tmp_path):
    store = PictureStore(tmp_path, 1_000_000)
    for name, kind in zip("eabc", Kind, strict=True):
        add(store, name, kind)
    add(store, "f", Kind.ROUTINE)
    store.pin(["f"])
    assert (store.give_up(5000), files(tmp_path)) == (8192, ["a", "e", "f"])
    assert (store.give_up(10**15), files(tmp_path)) == (8192, ["f"])
    for name, kind in zip("eabc", Kind, strict=True):
        add(store, name, kind)
    assert files(tmp_path) == ["e", "f"]


def test_what_cannot_be_decoded_becomes_no_example(tmp_path):
    examples = Examples(tmp_path)
    task = examples.task(examples.create("lamp", ["on", "off"], [VIEW]))
    for damaged in (b"", lamp("red", 1)[:-200]):
        with pytest.raises(ImageError):
            examples.label(task, "on", [(lamp("red", 0), "a"), (damaged, "b")])
    assert examples.labelled(task) == []


def test_files_of_one_name_are_two_examples_and_the_same_label_again_is_no_step(tmp_path):
    examples = Examples(tmp_path)
    task = examples.task(examples.create("lamp", ["on", "off"], [VIEW]))
    steps = [examples.label(task, "on", [(lamp("red", seed), "a.jpg")]) for seed in (0, 1, 1)]
    assert (len(examples.labelled(task)), steps[2]) == (2, None)


def ask_one(site, shelf, photos):
    show(site, shelf.picture((decode(photos["cat"]), *USUAL[1:])))
    assert site.daemon.worker.wait(PATIENCE_S)
    (question,) = site.ask("GET", "/review.json")
    return question


def test_a_full_disk_is_shown_and_loses_no_question_nor_an_events_picture(tmp_path, shelf, photos):
    with small_disk(tmp_path / "state" / "pictures") as disk:
        with (site := shelf.site(tmp_path)).start(), disk.full():
            question = ask_one(site, shelf, photos)
            faults = site.daemon.worker.faults()
            assert "No space" in faults["review"]
            assert "No space" in faults["pictures"]
            assert [path.name for path in disk.folder.iterdir()] == ["filler"]
            picture = site.ask("GET", question["picture"]).content
        with site.start():
            assert [each["id"] for each in site.ask("GET", "/review.json")] == [question["id"]]
            assert site.ask("GET", question["picture"]).content == picture
            events = site.ask("GET", "/events.json")
            assert events
            assert all("picture" in each for each in events)


def test_a_questions_picture_that_is_damaged_is_refused_and_then_dropped(tmp_path, shelf, photos):
    with (site := shelf.site(tmp_path)).start():
        question = ask_one(site, shelf, photos)
        (file,) = site.state.glob(f"pictures/*{question['id']}*")
        file.write_bytes(file.read_bytes()[:-300])
        refusal = site.ask("POST", f"/review/{question['id']}", 404, json={"label": "cup"})
        assert "no longer kept" in refusal["error"]
        assert site.task(1)["counts"] == [10, 10]
    with site.start():
        assert site.ask("GET", "/review.json") == []


@pytest.mark.parametrize("pictures_mb", [0, 50])
def test_a_question_of_the_last_release_keeps_its_picture(tmp_path, shelf, photos, pictures_mb):
    site = shelf.site(tmp_path)
    site.settings["web"] |= {"pictures_mb": pictures_mb}
    with site.start():
        question = ask_one(site, shelf, photos)
    (file,) = site.state.glob(f"pictures/*{question['id']}*")
    picture, index = file.read_bytes(), site.state / "review" / "questions.json"
    file.rename(index.with_name(f"{question['id']}.jpeg"))
    assert json.loads(index.read_text())["version"] == 1
    for _ in range(2):
        with site.start():
            site.step()
            assert site.daemon.worker.wait(PATIENCE_S)
            assert site.ask("GET", question["picture"]).content == picture
        assert list(index.parent.iterdir()) == [index]
