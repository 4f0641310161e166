"""Teaching from ordinary pictures on the page, moving the limit, and "That is fine"."""

import pytest
from selenium.webdriver import Keys

from harness.processes import wait_for
from tests.support.browser import needs_chromium, page_at
from tests.support.marked import folder_of_yards, yard
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]


def test_from_ordinary_pictures_to_a_picture_that_is_fine(tmp_path, edge_models):
    files = sorted(folder_of_yards(tmp_path / "good", range(8)).iterdir())
    site = Stepped(tmp_path, edge_models[:1], sources=[camera("yard", frozen_after=1e6)])
    with site.start(), page_at(f"{site.page_url()}/#teach", 360) as page:
        site.show("yard", yard(30)[0], 1)
        page.click("[name=kind][value=unusual]")
        page.type("[name=name]", "floor")
        page.click("#task-form .primary")
        page.click("#shown bdi", "usual")
        page.one("#shown [aria-pressed=true] bdi")
        page.browser.find_element("id", "files").send_keys("\n".join(map(str, files)))
        wait_for(lambda: site.task(1)["counts"] == [8, 0], "the uploads")
        page.press("#uploads", "Close")
        site.teach(1)
        page.reads("#report", "what it will catch is not known")

        site.show("yard", yard(51, 1)[0], 4)
        assert site.states() == {("yard", None): "unusual"}
        page.open("now")
        page.reads("#review", "Is something wrong here?")
        page.picture("unusual-review")
        page.press("#review li", "That is fine")
        page.is_told("Kept as an example")
        site.teach(1)
        site.show("yard", yard(51, 1)[0], 4)
        assert site.states() == {("yard", None): "usual"}

        page.open("teach")
        page.reads("#at-the-limit", "1 of 9 ordinary pictures")
        page.one("[name=limit]").send_keys(Keys.HOME)
        page.reads("#at-the-limit", "9 of 9 ordinary pictures")
        page.one("[name=limit]").send_keys(Keys.END)
        page.reads("#limit", "2.00 times")
        page.run("document.getElementById('limit').scrollIntoView()")
        page.shows_pictures("#limit")
        page.picture("limit")
        page.click("#use-limit")
        page.is_told("with this limit")
        assert site.task(1)["options"] == {"limit": 2}
