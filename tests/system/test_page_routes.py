"""What the page's routes do, and what they refuse."""

import csv
import json
from types import SimpleNamespace

import pytest
import requests

import amr2
from amr2_shared.images import decode
from harness.processes import wait_for
from harness.site import Site
from tests.support.scenes import crops, examples

pytestmark = pytest.mark.slow

HOSTILE = "../../<b>x</b>/\u202e"


def client(site):
    def ask(method, path, status=200, **options):
        reply = requests.request(method, site.page_url() + path, timeout=30, **options)
        assert reply.status_code == status, reply.text
        return reply.json() if "json" in reply.headers["Content-Type"] else reply

    def teach(number):
        ask("POST", f"/tasks/{number}/teach", 202, json={})
        (task,) = wait_for(
            lambda: [
                t for t in ask("GET", "/tasks.json") if t["id"] == number and not t["is_teaching"]
            ]
        )
        assert task["error"] is None
        return task

    def label_of(photo):
        (name,) = site.drop(photo)
        return wait_for(lambda: ask("GET", "/results.json", params={"source": name}))[0]

    return SimpleNamespace(ask=ask, teach=teach, label_of=label_of)


def test_history_has_pictures_that_outlast_the_files_and_a_restart(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, {"after": "delete"})
    with site.start():
        names = site.drop(photos["coffee"], 3) + site.drop(photos["cat"])
        site.wait_for_results(4)
    with site.start():
        ask = client(site).ask
        found = ask("GET", "/results.json?limit=2&label=Espresso&since=1h&min_confidence=0.2")
        assert [each["source"] for each in found] == names[2:0:-1]
        assert decode(ask("GET", found[0]["picture"]).content).size == (360, 240)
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
    site = Site(tmp_path, edge_models, retention_days=1e-5)
    with site.start():
        page = client(site)
        page.ask(
            "PUT",
            "/regions",
            json={"source": "inbox", "regions": [{"name": HOSTILE, "box": [0, 0, 0.9, 1]}]},
        )
        setup = {"name": HOSTILE, "classes": [HOSTILE, "launch"], "views": [["inbox", HOSTILE]]}
        page.ask("POST", "/tasks", json=setup)
        assert "give it at least two" in page.ask("POST", "/tasks/1/teach", 400, json={})["error"]
        for label, files in examples(photos, coffee=HOSTILE, rocket="launch").items():
            action = None
            for data in files:
                query = {"label": label, "name": HOSTILE, "action": action}
                action = page.ask("POST", "/tasks/1/files", params=query, data=data)["action"]
        taught = page.teach(1)
        assert (taught["counts"], len(taught["actions"])) == ([6, 6], 3)
        result = page.label_of(photos["coffee"])
        assert result["label"] == result["task"] == result["region"] == HOSTILE
        page.ask("POST", "/tasks/1/undo", json={"action": taught["actions"][0]["id"]})
        assert page.label_of(photos["coffee"])["label"] == "espresso"
        page.ask(
            "POST", "/tasks/1/undo", json={"action": taught["actions"][0]["id"], "undone": False}
        )
        page.ask("POST", "/tasks/1/undo", json={"action": action})
        assert (taught["has_news"], page.ask("GET", "/tasks.json")[0]["has_news"]) == (False, True)
        regions = [{"name": "door", "box": [0, 0, 0.9, 1]}]
        page.ask(
            "PUT",
            "/regions",
            json={"source": "inbox", "regions": regions, "renamed": {HOSTILE: "door"}},
        )
    with site.start():
        assert page.ask("GET", "/tasks.json")[0]["counts"] == [6, 0]
        assert page.label_of(photos["rocket"])["label"] == "launch"
        download = page.ask("GET", "/tasks/1/file")
        assert "/" not in download.headers["Content-Disposition"]
        (tmp_path / "mine.task").write_bytes(download.content)
    next(site.state.glob("tasks/*.task")).write_bytes(b"damaged")
    with site.start():
        result = page.label_of(photos["coffee"])
        assert (result["label"], result["region"]) == ("espresso", "door")
        assert "damaged" in page.ask("GET", "/status.json")["problems"][0]
        page.ask("DELETE", "/tasks/1")
        assert page.ask("GET", "/status.json")["healthy"]
    assert amr2.Task.load(tmp_path / "mine.task").classes == [HOSTILE, "launch"]
    assert not list(tmp_path.parent.rglob("*<b>*"))
    assert json.loads((site.state / "regions.json").read_text())["version"] == 1


def test_a_correction_carries_a_task_of_the_configuration_over_to_the_page(
    tmp_path, edge_models, photos
):
    amr2.teach(examples(photos), models=edge_models).save(tmp_path / "door.task")
    site, before = (
        Site(tmp_path, edge_models, task="door.task"),
        (tmp_path / "door.task").read_bytes(),
    )
    with site.start():
        page = client(site)
        first, *others = [page.label_of(data) for data in crops(photos["cat"], 3)]
        right = "cup" if first["label"] == "launch" else "launch"
        for result in (first, *others):
            page.ask(
                "POST",
                "/corrections",
                json={"view": ["inbox", None], "picture": result["id"], "label": right},
            )
        assert page.teach(1)["report"]["examples"] == 15
        assert page.label_of(photos["cat"])["label"] == right
        assert page.ask("GET", "/results.json")[1]["example_of"] == right
    assert (tmp_path / "door.task").read_bytes() == before


@pytest.mark.parametrize("token", [None, "sesame"])
def test_changes_are_guarded(tmp_path, edge_models, token):
    fixed = [{"name": "door", "box": [0, 0, 1, 1]}]
    site = Site(
        tmp_path,
        edge_models,
        {"regions": fixed},
        web={"port": 0} | ({"token": token} if token else {}),
    )
    drawing = {"source": "inbox", "regions": [{"name": "a", "box": [0, 0, 0.5, 0.5]}]}
    with site.start(), requests.Session() as session:
        session.auth = token and ("", token)

        def status(method="PUT", path="/regions", **options):
            return session.request(
                method, site.page_url() + path, timeout=30, **{"json": drawing} | options
            ).status_code

        for method, path in (
            ("PUT", "/regions"),
            ("POST", "/tasks"),
            ("DELETE", "/tasks/1"),
            ("POST", "/corrections"),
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
            assert status(json=drawing | {"regions": [drawing["regions"][0] | wrong]}) == 400
        assert not (site.state / "regions.json").exists()
        assert status() == 200
        assert any(status(json={}) == 429 for _ in range(2000))
