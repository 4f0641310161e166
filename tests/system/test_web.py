"""Uploads, metrics, and the status page in headless Chromium."""

import contextlib
import io
import os
import signal
import socket
from datetime import date

import pytest
import requests
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from harness.processes import amr2, free_port, json_lines, wait_for
from harness.reference import ESPRESSO
from harness.site import Site
from harness.web import serving
from tests.support.browser import Page, chromium, needs_chromium

pytestmark = pytest.mark.slow

FOLDER = {"type": "folder", "path": "inbox"}


def test_an_acknowledged_upload_survives_a_kill(tmp_path, edge_models, photos):
    sources = [{"type": "upload", "name": "phone", "max_waiting": 2}]
    site = Site(tmp_path, edge_models, period=3600, sources=sources)
    with site.start() as daemon:
        url = f"{site.page_url()}/upload"
        assert requests.post(url, photos["coffee"][:999], timeout=30).status_code == 400
        replies = [
            requests.post(url, photos["coffee"], params={"name": "../../x.tmp"}, timeout=30),
            requests.post(url, files={"image": ("mug.jpg", photos["coffee"])}, timeout=30),
        ]
        assert [reply.status_code for reply in replies] == [202, 202]
        wait_for(
            lambda: requests.post(url, b"x" * 99, timeout=30).status_code == 503, "back-pressure"
        )
        daemon.kill()
    site = Site(tmp_path, edge_models, sources=sources)
    with site.start():
        results = site.wait_for_results(2)
        wait_for(lambda: not any((site.state / "uploads").iterdir()), "the spool to empty")
    assert site.sources() == sorted(reply.json()["source"] for reply in replies)
    assert {(result.class_id, result.source_name) for result in results} == {(ESPRESSO, "phone")}


def test_several_sources_at_once_and_the_filters_of_results(tmp_path, edge_models, photos):
    sloppy = {"X": "y\r\nnot a header", "Connection": "close"}  # urllib3 would log the URL
    with serving(lambda request: request.reply(200, photos["camera"], **sloppy)) as url:
        url = url.replace("//", "//me:hunter2@") + "/?password=hunter2"
        door = {"type": "snapshot", "name": "door", "url": url}
        site = Site(tmp_path, edge_models, sources=[FOLDER, door])
        site.drop(photos["coffee"])
        with site.start() as daemon:
            wait_for(lambda: {result.source_name for result in site.results()} == {"inbox", "door"})
            page = requests.get(f"{site.page_url()}/status.json", timeout=30).text
    assert (
        "hunter2"
        not in page + daemon.log + amr2("results", "--config", site.config, "--csv").stdout
    )
    assert [path.name for path in tmp_path.rglob("*.jpg")] == ["000000.jpg"]

    def found(*options):
        results = json_lines(amr2("results", "--config", site.config, "--json", *options))
        return {result["source_name"] for result in results}

    assert found("--label", "Espresso") == found("--source", "inbox/000000.jpg") == {"inbox"}
    assert found("--source", site.inbox, "--until", date.today()) == {"inbox"}
    assert found("--source", "door", "--since", "1h") == {"door"}
    assert "inbox" in found("--min-confidence", 0.2)
    assert "door" not in found("--min-confidence", 1)
    assert found("--until", "1h") == found("--since", "2999-01-01") == set()
    assert (
        "an age such as"
        in amr2("results", "--config", site.config, "--since", "noon", status=2).stderr
    )
    for option, slip, meant in (("--label", "expresso", "espresso"), ("--source", "dor", "door")):
        done = amr2("results", "--config", site.config, option, slip)
        assert f"did you mean '{meant}'" in done.stderr


def test_metrics_and_status_show_a_server_that_is_down(tmp_path, edge_models, photos):
    servers = [{"url": f"http://127.0.0.1:{free_port()}"}]
    site = Site(
        tmp_path,
        edge_models,
        period=1,
        servers=servers,
        web={"port": free_port(), "token": "sesame"},
    )
    site.drop(photos["coffee"], 3)
    with site.start():
        wait_for(
            lambda: (
                len(json_lines(amr2("status", "--config", site.config, "--json"))[0]["recent"]) == 3
            ),
            "the results",
        )
        for path in ("/", "/status.json", "/metrics", "/assets/page.js", "/thumbnails/x"):
            assert (
                requests.get(site.page_url() + path, auth=("", "no"), timeout=30).status_code == 401
            )
        page = requests.get(f"{site.page_url()}/metrics", auth=("", "sesame"), timeout=30).text
        shown = amr2("status", "--config", site.config).stdout
    samples = [s for family in text_string_to_metric_families(page) for s in family.samples]
    assert sum(s.value for s in samples if s.name == "amr2_results_total") == 3
    assert {s.labels["kind"]: s.value for s in samples if s.name == "amr2_up"} == {
        "server": 0,
        "source": 1,
        "store": 1,
    }
    assert "✗ server: down: Connection refused" in shown
    assert servers[0]["url"] in shown
    assert "espresso" in shown
    (stopped,) = json_lines(amr2("status", "--config", site.config, "--json"))
    assert (stopped["healthy"], stopped["running"], len(stopped["recent"])) == (False, False, 3)


def test_the_page_is_closed_to_the_network_and_to_other_sites(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, web={"host": "0.0.0.0"})
    assert "needs a token" in amr2("run", "--config", site.config, status=2).stderr
    site = Site(tmp_path, edge_models, sources=[{"type": "upload"}])
    with site.start():
        url = site.page_url()
        assert requests.get(url, headers={"Host": "other.example"}, timeout=30).status_code == 403
        foreign = {"Origin": "http://other.example"}
        assert (
            requests.post(f"{url}/upload", photos["cat"], headers=foreign, timeout=30).status_code
            == 403
        )


def test_a_taken_port_stops_the_daemon_only_if_it_was_asked_for(tmp_path, edge_models):
    site = Site(tmp_path, edge_models, web={"port": 8501})
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # taken already is just as good
            stack.enter_context(socket.create_server(("127.0.0.1", 8501)))
        assert "choose another" in amr2("run", "--config", site.config, status=2).stderr
        site.config.write_text(site.config.read_text().replace("web =", "# web ="))
        assert "no status page" in amr2("run", "--config", site.config, "--periods", 1).stderr


@needs_chromium
def test_the_page_updates_itself_keeps_names_as_text_and_fits_a_phone(
    tmp_path, edge_models, photos, server, roomy_s
):
    hostile = "<img src=x onerror=document.title=1>" + "long" * 30
    web = {"port": 0, "token": "sesame"}
    site = Site(tmp_path, edge_models, period=2 * roomy_s, servers=[{"url": server.url}], web=web)
    with site.start() as daemon, chromium(width=360, height=800) as browser:

        def text(selector):
            return browser.execute_script(
                "return document.querySelector(arguments[0])?.textContent ?? ''", selector
            )

        page = Page(browser, site.page_url().replace("//", "//:sesame@"))
        wait_for(lambda: "Healthy" in text("#verdict"))
        page.click("#scheduler summary")
        (site.inbox / os.fsdecode(f"{hostile}.jpg")).write_bytes(photos["coffee"])
        wait_for(lambda: "espresso" in text("#recent"), "the page to update")
        page.shows_pictures("#recent")
        page.picture("scheduler")
        assert hostile in text("#recent")
        assert browser.title == "amr2"
        assert "resnet50" in text("#shares")
        assert (
            browser.execute_script("return document.querySelectorAll('#periods .bar').length") >= 1
        )
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
        fetched = browser.execute_script(
            "return performance.getEntriesByType('resource').map(r => r.name)"
        )
        assert all("127.0.0.1" in name for name in fetched)
        assert Image.open(io.BytesIO(browser.get_screenshot_as_png())).width == 360
        page.open("history")
        page.press("#filters", "Every result")
        page.click("#found .picture")
        page.reads("#enlarged", hostile)
        page.picture("long-name")
        daemon.stop()
        wait_for(lambda: "does not answer" in text("#silence"))


def test_status_is_not_healthy_while_the_page_is_dead(tmp_path, edge_models):
    site = Site(tmp_path, edge_models)
    with site.start() as daemon:
        assert json_lines(amr2("status", "--config", site.config, "--json"))[0]["healthy"]
        daemon.process.send_signal(signal.SIGSTOP)
        (status,) = json_lines(amr2("status", "--config", site.config, "--json"))
        daemon.kill()
    assert status["problems"][0].startswith("page: no answer")
