"""What the page's routes do, and what they refuse."""

import csv
import json

import pytest
import requests

import amr2
from amr2_shared.images import decode
from tests.support.scenes import crops, examples
from tests.support.stepped import Stepped

HOSTILE = "../../<b>x</b>/\u202e"


def test_history_has_pictures_that_outlast_the_files_and_a_restart(tmp_path, edge_models, photos):
    site = Stepped(tmp_path, edge_models, {"after": "delete"})
    with site.start():
        names = site.drop(photos["coffee"], 3) + site.drop(photos["cat"])
        site.wait_for_results(4)
    with site.start():
        ask = site.ask
        found = ask("GET", "/results.json?limit=2&label=Espresso&since=1h&min_confidence=0.2")
        assert [each["source"] for each in found] == names[2:0:-1]
        assert decode(ask("GET", found[0]["picture"]).content).size == (549, 366)
        (older,) = ask("GET", "/results.json", params={"before": found[1]["cursor"]})
        (event,) = ask("GET", "/events.json")
        assert (older["source"], event["picture"]) == (names[0], found[0]["picture"])
        assert (
            len(list(csv.DictReader(ask("GET", "/results.csv?source=inbox").text.splitlines())))
            == 4
        )
        assert ask("GET", "/frame.jpg?source=inbox").content
        for query in ("limit=0", "limit=x", "min_confidence=nan", "since=noon", "before=x"):
            ask("GET", f"/results.json?{query}", 400)


def test_names_stay_text_and_every_step_can_be_undone(tmp_path, edge_models, photos):
    site = Stepped(tmp_path, edge_models, retention_days=1e-5)
    with site.start():
        view = site.draw("inbox", HOSTILE, [0, 0, 0.9, 1])
        setup = {"name": HOSTILE, "classes": [HOSTILE, "launch"], "views": [view]}
        site.ask("POST", "/tasks", json=setup)
        assert "give it at least two" in site.ask("POST", "/tasks/1/teach", 400, json={})["error"]
        for label, files in examples(photos, coffee=HOSTILE, rocket="launch").items():
            action = None
            for data in files:
                query = {"label": label, "name": HOSTILE, "action": action}
                action = site.ask("POST", "/tasks/1/files", params=query, data=data)["action"]
        site.teach(1)
        taught = site.task(1)
        assert (taught["counts"], len(taught["actions"])) == ([6, 6], 3)
        result = site.label(photos["coffee"])[0]
        assert result.label == result.task == result.region == HOSTILE
        site.ask("POST", "/tasks/1/undo", json={"action": taught["actions"][0]["id"]})
        assert site.label(photos["coffee"])[0].label == "espresso"
        site.ask(
            "POST", "/tasks/1/undo", json={"action": taught["actions"][0]["id"], "undone": False}
        )
        site.ask("POST", "/tasks/1/undo", json={"action": action})
        assert (taught["has_news"], site.ask("GET", "/tasks.json")[0]["has_news"]) == (False, True)
        site.ask("PATCH", "/regions", json=site.region(HOSTILE) | {"name": "door"})
    with site.start():
        assert site.ask("GET", "/tasks.json")[0]["counts"] == [6, 0]
        assert site.label(photos["rocket"])[0].label == "launch"
        download = site.ask("GET", "/tasks/1/file")
        assert "/" not in download.headers["Content-Disposition"]
        (tmp_path / "mine.task").write_bytes(download.content)
    next(site.state.glob("tasks/*.task")).write_bytes(b"damaged")
    with site.start():
        assert "damaged" in site.problems()[0]
        site.delete_task(1)
        result = site.label(photos["coffee"])[0]
        assert (result.label, result.region) == ("espresso", "door")
        assert site.ask("GET", "/status.json")["healthy"]
    assert amr2.Task.load(tmp_path / "mine.task").classes == [HOSTILE, "launch"]
    assert not list(tmp_path.parent.rglob("*<b>*"))
    assert json.loads((site.state / "regions.json").read_text())["version"] == 2


def test_a_correction_carries_a_task_of_the_configuration_over_to_the_page(
    tmp_path, edge_models, photos
):
    amr2.teach(examples(photos), models=edge_models).save(tmp_path / "door.task")
    site, before = (
        Stepped(tmp_path, edge_models, task="door.task"),
        (tmp_path / "door.task").read_bytes(),
    )
    with site.start():
        first, *others = [site.label(data)[0] for data in crops(photos["cat"], 3)]
        right = "cup" if first.label == "launch" else "launch"
        for result in (first, *others):
            site.ask(
                "POST",
                "/labels",
                json={"pictures": [result.id], "label": right},
            )
        site.teach(1)
        assert site.task(1)["report"]["examples"] == 15
        assert site.label(photos["cat"])[0].label == right
        assert site.ask("GET", "/results.json")[1]["example_of"] == right
    assert (tmp_path / "door.task").read_bytes() == before


@pytest.mark.parametrize("token", [None, "sesame"])
def test_changes_are_guarded(tmp_path, edge_models, token):
    fixed = [{"name": "door", "box": [0, 0, 1, 1]}]
    site = Stepped(
        tmp_path,
        edge_models,
        {"regions": fixed},
        web={"port": 0} | ({"token": token} if token else {}),
    )
    drawing = {"source": "inbox", "name": "a", "box": [0, 0, 0.5, 0.5]}
    with site.start(), requests.Session() as session:
        session.auth = token and ("", token)

        def status(method="POST", path="/regions", **options):
            return session.request(
                method, site.page_url() + path, timeout=30, **{"json": drawing} | options
            ).status_code

        for method, path in (
            *((method, "/regions") for method in ("POST", "PATCH", "DELETE")),
            ("POST", "/tasks"),
            ("DELETE", "/tasks/1"),
            ("POST", "/labels"),
        ):
            for headers in (
                {"Origin": "http://other.example"},
                {"Origin": "null"},
                {"Sec-Fetch-Site": "cross-site"},
            ):
                assert status(method, path, headers=headers) == 403
            stranger = {"auth": ("", "wrong")} if token else {"headers": {"Host": "other.example"}}
            assert status(method, path, **stranger) == (401 if token else 403)
        assert (
            status(json=None, data=json.dumps(drawing), headers={"Content-Type": "text/plain"})
            == 415
        )
        assert status(json={"source": "x" * 2**19}) == 413
        assert (
            status(json=None, data="[" * 200_000, headers={"Content-Type": "application/json"})
            == 400
        )
        for wrong in ({"box": [0, 0, 640, 480]}, {"name": "door"}, {"task": "/etc/passwd"}):
            assert status(json=drawing | wrong) == 400
        assert not (site.state / "regions.json").exists()
        assert status() == 200
        assert any(status(json={}) == 429 for _ in range(2000))
