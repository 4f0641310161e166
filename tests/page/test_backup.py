"""The buttons that download a backup and restore it."""

import os

import pytest

from amr2_edge.store.examples import Examples
from harness.processes import wait_for
from tests.support import set_up
from tests.support.backups import LAMPS, empty_site, furnish, sensors
from tests.support.browser import needs_chromium, page_at

pytestmark = [pytest.mark.slow, needs_chromium]


def test_a_backup_is_downloaded_from_one_daemon_and_restored_on_another(tmp_path, edge_models):
    def choose(path):
        page.browser.find_element("id", "backup-file").send_keys(str(path))

    with (
        set_up.answering(LAMPS["stop"][0]) as place,
        empty_site(tmp_path / "old", edge_models).start() as old,
        empty_site(tmp_path / "new", edge_models).start() as new,
        page_at(f"{old.page_url()}/#setup") as page,
    ):
        furnish(old, place)
        examples = Examples(old.state)
        large = LAMPS["stop"][0] + os.urandom(3 * 2**20)  # so it goes up in pieces
        examples.keep(examples.task(1), large, {})
        wish = {"behavior": "allow", "downloadPath": str(tmp_path)}
        page.send("Browser.setDownloadBehavior", wish)
        page.press("#backup", "Download a backup")
        page.reads("#backup .banner", "1 task and 8 examples")
        (backup,) = wait_for(
            lambda: [p for p in tmp_path.glob("backup-*.amr2") if p.stat().st_size]
        )

        page.browser.get(f"{new.page_url()}/#setup")
        page.one("#backup button", "Restore a backup")
        choose(old.config)
        page.reads("#backup .banner.bad", "nothing was changed")
        choose(backup)
        page.reads("#backup .banner", "Restored 2 sources, 2 regions, 1 task and 8 examples")
        page.reads("#backup .notes", "needs its password again")
        page.places("#backup", (0, 0))
        page.picture("backup")

        page.open("now")
        page.reads("#problems", "needs its password again")
        assert not page.count("#welcome")
        page.open("setup")
        page.press("#sources", "Change yard")
        page.has_focus(".editing .wrong [name=password]")
        page.reads(".editing .wrong", "The backup left this out")
        page.picture("lacking-password")
        page.type("[name=password]", "typed again")
        page.has(".editing .wrong", [])
        page.click(".editing .try")
        page.click(".editing .primary.save")
        page.is_told("is saved")
        assert not page.count("#backup .banner"), "it no longer needs its password"
        assert sensors(new) == sensors(old)
