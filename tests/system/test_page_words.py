"""Describing a task's classes on the page, with a real server and a tiny model for words."""

import threading

import pytest
import requests

import amr2
from amr2_edge.service.teaching.word_server import NO_WORDS
from amr2_shared.errors import UsageError
from harness.link import link_to
from harness.processes import PATIENCE_S, wait_for
from tests.support.colours import WORDS, Lamp, lamp


def describe(site, words, seen=None, status=200):
    """As the page does, it asks until the server has read them. ``words`` are by class id."""
    seen = site.task(1)["phrases"] if seen is None else seen
    given = [{"class_id": k, "text": text, "was": seen.get(k, "")} for k, text in words.items()]

    def answers():
        url = f"{site.page_url()}/tasks/1/words"
        reply = requests.put(url, json={"words": given}, timeout=PATIENCE_S)
        return [reply] * (reply.status_code != 202)

    (reply,) = wait_for(answers, "the words to be read")
    assert reply.status_code == status, reply.text
    return reply.json()


def sorting(site):
    return site.ask("GET", "/tasks/1/sorting.json")


def sort(site):
    site.ask("POST", "/tasks/1/sorting", 202, json={})
    wait_for(lambda: not sorting(site)["is_running"], "the sorting")
    return sorting(site)


def colours(site, found):
    return [
        (group["class_id"], [site.colours[each["id"]] for each in group["pictures"]])
        for group in found["groups"]
    ]


def confirm(site, found, place, status=200, but=0):
    group = found["groups"][place]
    ids = [each["id"] for each in group["pictures"][but:]]
    given = {"sorting": found["id"], "class_id": group["class_id"], "pictures": ids}
    return site.ask("POST", "/tasks/1/labels", status, json=given)


def test_words_sort_the_pictures_and_a_group_is_confirmed_once(tmp_path, edge_models, words_server):
    with link_to(words_server.url) as link, Lamp(tmp_path, edge_models, link.url).start() as site:
        site.begin(red=5, green=3)
        site.see(red=4)
        describe(site, {"stop": WORDS["go"], "go": WORDS["stop"]})
        assert colours(site, sort(site)) == [("stop", ["green"] * 3), ("go", ["red"] * 9)]

        stale, link.sizes[:] = sorting(site), []
        describe(site, WORDS)
        assert sorting(site)["groups"] == []
        found = sort(site)
        assert colours(site, found) == [("go", ["green"] * 3), ("stop", ["red"] * 9)]
        sent = {len(site.daemon.gallery.pictures.read(each)) for each in site.colours}
        assert sent.isdisjoint(link.sizes), "new words must not send the pictures again"
        confirm(site, stale, 0, 409)

        # A new name keeps the groups, and a picture that the history has lost can be confirmed.
        site.edit_task(site.task(1), names={"go": "drive"})
        site.daemon.gallery.pictures.forget_before(float("inf"))
        site.ask("GET", f"/thumbnails/{found['groups'][0]['pictures'][0]['id']}")
        first, again = confirm(site, found, 0, but=1), confirm(site, found, 0, but=1)
        assert (len(first["pictures"]), again["pictures"], again["action"]) == (2, [], None)
        labels = [each["label"] for each in sorting(site)["groups"][0]["pictures"]]
        assert (labels, site.task(1)["counts"]) == ([None, "drive", "drive"], [0, 2])
        site.ask("POST", "/tasks/1/undo", json={"action": first["action"]})
        assert (sorting(site)["groups"], site.task(1)["counts"]) == (found["groups"], [0, 0])


def test_one_state_is_not_split_and_the_other_comes_to_the_top(tmp_path, edge_models, words_server):
    with Lamp(tmp_path, edge_models, words_server.url).start() as site:
        site.begin()
        describe(site, WORDS)
        assert "no new picture" in sort(site)["summary"]
        with pytest.raises(UsageError, match="no picture to teach from"):
            site.teach(1)
        site.see(red=1)
        with pytest.raises(UsageError, match="only one picture to teach from"):
            site.teach(1)
        site.see(red=11)
        found = sort(site)
        assert colours(site, found) == [("stop", ["red"] * 12)]
        assert "do not seem to tell them apart. If the camera has not seen “go”" in found["summary"]

        site.see(green=1, red=70)
        found = sort(site)
        assert colours(site, found) == [("go", ["green"]), ("stop", ["red"] * 59)]
        confirm(site, found, 0)
        confirm(site, found, 1)
        assert colours(site, sort(site)) == [("stop", ["red"] * 23)]


def test_bad_words_are_refused_and_the_stored_ones_stay(tmp_path, edge_models, words_server):
    any_script = {"stop": "赤い <b>信号</b> 🚦", "go": "ضوء أخضر"}
    with Lamp(tmp_path, edge_models, words_server.url).start() as site:
        site.begin()
        assert "describe 'stop'" in site.ask("POST", "/tasks/1/sorting", 400, json={})["error"]
        describe(site, any_script)
        for text, cause in (
            ("green " * 100, "of 'go' is refused"),
            ("green " * 1000, "of 'go' is too long"),
            (" ", "describe 'go'"),
            (any_script["stop"], "same description"),
        ):
            assert cause in describe(site, {"go": text}, status=400)["error"]
        assert any_script["go"] in describe(site, {"go": "green"}, {}, 409)["error"]
        describe(site, {"no such class": "green"}, status=409)
    with site.start():
        assert site.task(1)["phrases"] == any_script
        describe(site, {"stop": "", "go": ""})
        assert site.task(1)["phrases"] == {}


def test_it_says_why_there_is_no_server_to_ask(tmp_path, edge_models, light_server, words_server):
    with link_to(words_server.url) as link, Lamp(tmp_path, edge_models).start() as site:
        site.begin(red=2, green=2)
        describe(site, WORDS)
        assert sort(site)["error"] == NO_WORDS
        with pytest.raises(UsageError, match="--model siglip2"):
            site.teach(1)
        site.reload(servers=[{"url": light_server.url}])
        assert sort(site)["error"] == NO_WORDS
        site.reload(servers=[{"url": link.url, "models": edge_models[1:]}])
        assert 'add "siglip2"' in sort(site)["error"]
        site.reload(servers=[{"url": light_server.url}, {"url": link.url}])
        link.fault = "500"
        assert f"{link.url} cannot be asked" in sort(site)["error"]
        link.fault = None
        assert (sort(site)["error"], sorting(site)["done"]) == (None, 4)


def test_a_slow_server_holds_up_nothing_and_a_stopped_sorting_stays_as_it_is(
    tmp_path, edge_models, words_server
):
    with link_to(words_server.url) as link, Lamp(tmp_path, edge_models).start() as site:
        site.begin(red=4, green=4)
        site.reload(servers=[{"url": link.url}])  # no period follows, so only the sorter asks it
        describe(site, WORDS)
        turns = threading.Semaphore(3)
        link.delay_s = lambda size: 0 if size < 500 or turns.acquire(timeout=PATIENCE_S) else 1
        for _ in range(8):  # more than the page has workers
            site.ask("POST", "/tasks/1/sorting", 202, json={})
        wait_for(lambda: sum(size >= 500 for size in link.sizes) == 4, "the fourth picture")
        assert sorting(site)["summary"] == "Sorting: 3 of 8 pictures so far…"
        site.ask("DELETE", "/tasks/1/sorting", json={})
        stopped = sorting(site)
        turns.release(8)
        wait_for(lambda: "sort" not in [each.name for each in threading.enumerate()])
        assert (sorting(site), stopped["done"], stopped["is_running"]) == (stopped, 3, False)
        assert sort(site)["done"] == 8
        assert sum(size >= 500 for size in link.sizes) == 8


def test_words_alone_give_no_figure_until_pictures_are_confirmed(
    tmp_path, edge_models, words_server
):
    with link_to(words_server.url) as link, Lamp(tmp_path, edge_models, link.url).start() as site:
        site.begin(red=8, green=5)
        describe(site, WORDS)
        site.teach(1)
        task = site.task(1)
        assert {each["accuracy"] for each in task["report"]["models"]} == {None}
        assert (task["is_in_use"], task["has_news"], task["counts"]) == (True, False, [0, 0])

        found = sort(site)
        site.daemon.gallery.pictures.forget_before(float("inf"))
        site.teach(1)  # from the pictures that the first teaching has kept
        assert [c["model_labelled"] for c in site.task(1)["report"]["by_class"]] == [5, 8]
        confirm(site, found, 0, but=2)
        confirm(site, found, 1, but=4)
        site.teach(1)
        assert site.task(1)["report"]["too_few"]  # they now count, but are all of one occasion
        site.edit_task(site.task(1), names={"stop": "wait"})
        assert site.task(1)["report"]["descriptions"]["wait"] == WORDS["stop"]

        link.fault = "503"
        with pytest.raises(UsageError, match="earlier teaching stays in use"):
            site.teach(1)
    site.settings["servers"] = []
    (site.state / "examples.db").unlink()
    with site.start():
        task = site.task(1)
        assert (task["phrases"], task["classes"], task["counts"]) == (WORDS, ["go", "wait"], [3, 4])
        assert [site.see(green=1).label, site.see(red=1).label] == ["go", "wait"]


def test_examples_teach_without_the_words_when_no_server_knows_them(tmp_path, edge_models):
    with Lamp(tmp_path, edge_models).start() as site:
        site.begin(red=3, green=3)
        describe(site, WORDS)
        for label, colour in (("stop", "red"), ("go", "green")):
            own = [each for each, shown in site.colours.items() if shown == colour]
            site.ask("POST", "/tasks/1/labels", json={"label": label, "pictures": own})
        site.teach(1)
        assert (
            f"it was taught without the descriptions: {NO_WORDS}" in site.task(1)["report"]["notes"]
        )


def test_the_pages_copy_of_a_task_file_has_its_descriptions(tmp_path, edge_models, words_server):
    (folder := tmp_path / "seen").mkdir()
    for seed, colour in enumerate(["red", "green"] * 3):
        (folder / f"{seed}.jpg").write_bytes(lamp(colour, 100 + seed))
    models, servers = edge_models[:1], [words_server.url]
    task = amr2.teach(descriptions=WORDS, unlabelled=folder, models=models, servers=servers)
    task.save(tmp_path / "lamp.task")
    site = Lamp(tmp_path, edge_models)
    site.settings["task"] = "lamp.task"
    with site.start():
        site.ask("POST", "/labels", json={"pictures": [site.see(red=1).id], "label": "stop"})
        assert (site.task(1)["phrases"], site.task(1)["counts"]) == (WORDS, [0, 1])


def test_what_was_sorted_goes_when_its_box_is_moved(tmp_path, edge_models, words_server):
    with Lamp(tmp_path, edge_models, words_server.url).start() as site:
        site.draw("lamp", "box", [0, 0, 0.5, 1])
        site.begin(red=3)
        describe(site, WORDS)
        found = sort(site)
        assert found["total"] == 3
        site.ask("PATCH", "/regions", json=site.region("box") | {"box": [0.5, 0, 1, 1]})
        assert sorting(site)["groups"] == []
        confirm(site, found, 0, 409)
        site.see(green=2)
        describe(site, {"stop": "a red lamp"})
        assert {each for _, own in colours(site, sort(site)) for each in own} == {"green"}
