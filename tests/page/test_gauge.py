"""A reading on the page: from its question to the line over its day, and its review."""

import pytest
from selenium.webdriver import ActionChains, Keys

from harness.processes import wait_for
from tests.support.browser import needs_chromium, page_at
from tests.support.gauges import dial
from tests.support.stepped import Stepped, camera

pytestmark = [pytest.mark.slow, needs_chromium]
VALUES = [2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7]


def values_given(site):
    return [e["findings"]["value"] for e in site.ask("GET", "/tasks/1/marks.json")["marked"]]


def type_value(page, text):
    wait_for(lambda: page.run("return document.activeElement.id") == "value", "the field")
    ActionChains(page.browser).send_keys(text, Keys.ENTER).perform()


def test_from_the_question_to_the_line_and_the_review(tmp_path, edge_models):
    files = [tmp_path / f"{number}.jpg" for number in range(len(VALUES))]
    for file, value in zip(files, VALUES, strict=True):
        file.write_bytes(dial(value, side=256))
    site = Stepped(tmp_path, edge_models[:1], sources=[camera("boiler")])
    site.clock.wall_ahead_s -= 3600  # so that its periods lie in the day that the page shows
    with site.start(), page_at(f"{site.page_url()}/#teach", 360) as page:
        page.click("[name=kind][value=readings]")
        page.type("[name=name]", "pressure")
        page.type("[name=unit]", "bar")
        page.click("[name=round]")
        page.type("[name=end]", "10")
        page.picture("reading-form")
        page.click("#task-form .primary")
        page.one("#marking")
        page.reads("#page-teach", "Type the value of about 20 pictures")
        page.browser.find_element("id", "files").send_keys("\n".join(map(str, files)))
        page.reads("#uploads", "10 files added")
        page.press("#uploads", "Close")
        wait_for(lambda: page.count("#pictures img[src*=examples]") == len(files))
        page.click("#begin")
        type_value(page, "25")
        page.is_told("goes round from 0 to 10")
        type_value(page, Keys.BACKSPACE + ",5")
        page.reads("#enlarged .steps", "2 of")
        type_value(page, "3")
        page.reads("#enlarged .steps", "3 of")
        page.picture("reading-typed")
        assert values_given(site) == [3, 2.5]
        ActionChains(page.browser).send_keys(Keys.ESCAPE).perform()
        waiting = site.ask("GET", "/tasks/1/marks.json")["waiting"]
        for image, value in zip(waiting, VALUES[2:], strict=True):
            given = {"example": image, "findings": {"value": value}}
            site.ask("POST", "/tasks/1/marks", json=given)

        site.teach(1)
        for value in (3, 6):
            site.show("boiler", dial(value, 1, 256), 5)
        (state,) = site.states().values()
        assert float(state) == pytest.approx(6, abs=0.4)
        page.reads("#report .verdict", "bar on average")
        page.reads("#report .next", "No example lies between 7 and 2.5")
        assert (page.count("#plot circle"), page.count("#plot .gap")) == (len(VALUES), 2)
        page.picture("reading-report")

        site.show("boiler", dial(9.5, 1, 256), 1)
        page.open("now")
        page.reads(".sensor .state", f"{state} bar")
        assert "h0.5" in page.one(".timeline .mean").get_attribute("d")
        page.reads("#review li", "it read")
        page.run("document.querySelector('.timeline').scrollIntoView({block: 'center'})")
        page.picture("reading-now")
        page.press("#review li", "Check it")
        type_value(page, "9.5")
        page.is_told("Kept as an example")
        assert values_given(site)[0] == 9.5
