"""The Set-up tab: picking cameras, secrets, servers that fail, and two pages at once."""

import json

import pytest
from selenium.webdriver import Keys

from amr2_edge.setup.entries import Entries, Entry, entries_file
from harness.link import link_to
from harness.processes import wait_for
from harness.web import serving
from tests.support import set_up
from tests.support.backups import LAMPS, empty_site
from tests.support.browser import needs_chromium, page_at
from tests.support.other_systems import PASSWORD, USER, certificate, frigate, renew
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]


@pytest.fixture
def site(tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1], sources=[camera("porch")]).start() as running:
        yield running


@pytest.mark.parametrize("width", [1200, 360])
def test_a_camera_is_picked_from_home_assistant_and_its_token_stays_there(site, photos, width):
    names = {"camera.garage": "Garage", "camera.drive": "Drive", "light.hall": "Hall"}
    states = [{"entity_id": k, "attributes": {"friendly_name": v}} for k, v in names.items()]

    def home_assistant(request):
        if request.headers["Authorization"] != "Bearer sesame":
            return request.reply(401)
        is_list = request.path == "/api/states"
        return request.reply(200, json.dumps(states).encode() if is_list else photos["cat"])

    with (
        serving(home_assistant) as url,
        set_up.answering(photos["coffee"]) as other,
        page_at(f"{site.page_url()}/#setup", width) as page,
    ):
        page.reads("#sources .entry", "from the file")
        assert not page.count(".entry button")
        page.click("#add-sources")
        page.click("[data-way=home-assistant]")
        page.type("[name=url]", url)
        page.type("[name=token]", "wrong", Keys.ENTER)
        page.reads(".editing .wrong", "token")
        page.type("[name=token]", "sesame", Keys.ENTER)
        page.has("#found-cameras button", ["Drive", "Garage"])
        page.picture("cameras-of-home-assistant")
        page.press("#found-cameras", "Garage")
        page.shows_pictures(".tried")
        page.type("[name=name]", "porch", Keys.ENTER)
        page.reads(".editing .wrong", "porch")
        page.picture("picked-camera")
        page.type("[name=name]", "garage", Keys.ENTER)
        page.one("#page-regions")

        page.browser.refresh()
        page.open("setup")
        page.press("#sources", "Change garage")
        page.click(".more")
        assert "sesame" not in page.run("return document.body.outerHTML")
        page.has("[name=url], [name=token]", ["", ""])
        page.type("[name=url]", other.url, Keys.ENTER)
        page.one("#question")
        page.picture("secret-to-a-new-address")
        page.press("#question", "Cancel")
        page.press(".editing", "Forget the token")
        page.click(".try")
        page.shows_pictures(".tried")
        assert [each.login for each in other.requests] == [None]
        page.click(".cancel")

        page.press("#sources", "Remove garage")
        page.press("#question", "Remove", twice=True)
        page.has("#sources .entry b", ["porch"])
        page.press("#notice", "Undo")
        page.has("#sources .entry b", ["porch", "garage"])
        assert set_up.entries(site)[-1]["address"] == url


def test_a_default_frigate_is_picked_and_trusted_again_after_its_update(site, photos, tmp_path):
    own = certificate(tmp_path)
    with frigate(photos["cat"], own) as nvr, page_at(f"{site.page_url()}/#setup", 360) as page:
        page.click("#add-sources")
        page.click("[data-way=frigate]")
        page.type("[name=url]", f"{nvr.url}/review", Keys.ENTER)
        page.has_focus(".editing .banner button")
        page.picture("certificate-of-frigate")
        page.press(".editing", "Trust this certificate")
        page.has_focus(".wrong [name=username]")
        page.picture("login-of-frigate")
        page.type("[name=username]", USER)
        page.type("[name=password]", PASSWORD, Keys.ENTER)
        page.has("#found-cameras button", ["drive", "yard"])
        page.picture("cameras-of-frigate")
        page.press("#found-cameras", "yard")
        page.shows_pictures(".tried")
        page.click(".save")
        page.one("#page-regions")

        renew(own, tmp_path)
        nvr.is_offline = True  # so that it connects anew
        site.step_until(lambda: "certificate" in " ".join(site.problems()))
        nvr.is_offline = False
        page.open("setup")
        page.reads("#sources .entry .bad", "Frigate was updated")
        page.press("#sources", "Change yard")
        page.click(".primary.try")
        page.press(".tried", "Trust this certificate")
        page.reads("#question", "new certificate")
        page.picture("new-certificate")
        page.press("#question", "Send it there")
        page.shows_pictures(".tried")
        page.click(".save")
        page.is_told("is saved")
        site.step_until(lambda: not site.problems())


def test_a_restored_camera_that_waits_for_its_address_is_no_new_users(tmp_path, edge_models):
    values = {"type": "snapshot", "name": "yard", "url": "http://127.0.0.1:1"}
    waiting = Entry(kind="sources", id="a" * 32, revision="", values=values, lacks=("url",))
    site = empty_site(tmp_path / "new", edge_models)
    entries_file(site.state).save(Entries(entries=(waiting,)))
    with site.start(), page_at(site.page_url(), 360) as page:
        page.reads("#problems", "needs its whole address")
        page.has("#problems b", ["Source “yard”"])
        assert not page.count("#welcome")
        page.picture("waiting-camera")
        page.open("setup")
        page.press("#sources", "Change yard")
        page.has_focus(".wrong [name=url]")


def test_home_assistants_android_app_is_offered_one_file_at_a_time_once_several_are_lost(site):
    def cancel_as(agent):
        page.send("Emulation.setUserAgentOverride", {"userAgent": agent})
        page.run("document.getElementById('files').dispatchEvent(new Event('cancel'))")
        return page.run("return new Promise(requestAnimationFrame)")

    site.make_task("lamp", LAMPS, [site.draw("porch", "left")])
    with page_at(f"{site.page_url()}/#teach", 360) as page:
        page.one("button", "Add files")
        cancel_as("Mozilla/5.0 (Linux; Android 14) Chrome/140.0")
        assert (page.count("#question"), page.count("#files[multiple]")) == (0, 1)
        cancel_as("Mozilla/5.0 Chrome/140.0 Home Assistant/2026.6.2 (Android 14; Pixel)")
        page.reads("#question", "No file arrived")
        page.picture("no-file-arrived")
        page.send("Page.setInterceptFileChooserDialog", {"enabled": True})
        page.press("#question", "Pick one at a time")
        wait_for(lambda: not page.count("#files[multiple]"))


def test_a_server_that_hangs_is_away_and_is_up(site, light_server, edge_models):
    with (
        link_to(light_server.url) as link,
        set_up.refusing() as port,
        page_at(f"{site.page_url()}/#setup") as page,
    ):
        page.click("#add-servers")
        page.type("[name=url]", f"http://127.0.0.1:{port}", Keys.ENTER)
        page.reads(".tried .bad", "amr2-server")
        link.fault = "hang"
        page.type("[name=url]", link.url, Keys.ENTER)
        page.one(".editing .progress, .tried")
        page.open("now")  # the page goes on meanwhile, and what was typed stays
        page.open("setup")
        page.one(".tried .bad")
        page.has("[name=url]", [link.url])
        page.picture("silent-server")
        link.fault = None
        page.click(".try")
        page.reads(".tried .good", edge_models[1])
        page.click(".save")
        page.reads("#servers .entry", link.url)

        link.fault = "503"
        site.step_until(lambda: site.problems())
        page.open("now")
        page.reads("#problems", "Server “server”")
        page.picture("server-away")


def test_what_another_page_has_saved_is_not_written_over(site):
    alert = set_up.add(site, "alerts", name="dark", source="porch", state="unknown", after=60)
    with page_at(f"{site.page_url()}/#setup") as page:
        page.press("#alerts", "Change dark")
        page.type("[name=name]", "blind")
        set_up.change(site, alert, after=300)
        page.click(".save")
        page.reads(".editing .banner", "another page")
        page.has("[name=name], [name=after]", ["blind", "5"])
        page.click(".save")
        page.reads("#alerts .entry", "for 5 minutes")
        assert set_up.entry(site, alert)["name"] == "blind"


def test_an_alert_keeps_its_state_when_it_gets_another_region(site):
    site.make_task("lamp", LAMPS, [site.draw("porch", "left"), site.draw("porch", "right")])
    values = {"source": "porch", "region": "left", "state": "stop", "after": 60}
    alert = set_up.add(site, "alerts", name="red", **values)
    with page_at(f"{site.page_url()}/#setup") as page:
        page.press("#alerts", "Change red")
        page.choose("[name=region]", "right")
        page.click(".save")
        page.is_told("is saved")
    assert (values | {"region": "right"}).items() <= set_up.entry(site, alert)["values"].items()


def test_a_cameras_less_usual_settings_reach_the_daemon(site, photos):
    def in_use():
        table = site.daemon.owner.current.config.sources[-1]
        return table.confirm, table.frozen_after

    with set_up.answering(photos["cat"]) as place, page_at(f"{site.page_url()}/#setup") as page:
        set_up.add_camera(site, place)
        assert in_use() == (3, 180)
        page.press("#sources", "Change yard")
        assert not page.count("[name=confirm]")
        page.click(".more")
        page.reads(".editing", "Leave it empty for 180.")
        page.type("[name=frozen_after]", "600")
        page.type("[name=confirm]", "0", Keys.ENTER)
        page.reads(".editing .wrong", "from 1 to 1,000")
        page.picture("more-settings")
        page.type("[name=confirm]", "5", Keys.ENTER)
        page.reads("#notice", "is saved")
        assert in_use() == (5, 600)
