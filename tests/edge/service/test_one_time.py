"""A card from 2019 is imported. People go by when it was taken, and scripts by when it came."""

import csv
import io
import json
import os
import shutil
import subprocess
from datetime import datetime
from xml.etree import ElementTree

import pytest
import requests
from typer.testing import CliRunner

from amr2_edge.cli import app
from amr2_edge.records.table import STORED_RESULT_COLUMNS, spreadsheet_lines
from tests.support.browser import Page, chromium, needs_chromium
from tests.support.dated import dated_photo, local_zone
from tests.support.stepped import Stepped

# In the order of import: a name, its EXIF or its file's date, its colour, and its time in Paris.
CARD = [
    ("été.jpg", ("2019:05:01 18:00:40",), "red", "2019-05-01 18:00:40"),
    ("abroad.jpg", ("2019:05:01 16:59:59", "-05:00"), "blue", "2019-05-01 23:59:59"),
    ("next day.jpg", 1_556_748_000, "red", "2019-05-02 00:00:00"),
    ("oldest.jpg", ("2019:04:30 07:00:00",), "blue", "2019-04-30 07:00:00"),
]
IMPORTED = [f"inbox/{name}" for name, *_ in CARD]
TAKEN = [IMPORTED[place] for place in (3, 0, 1, 2)]
TIMES = sorted(shown for *_, shown in CARD)
KINDS = pytest.mark.parametrize("kind", ["results", "events"])
CLASSES = {"red": "=élan", "blue": "bleu"}


@pytest.fixture(scope="module")
def site(tmp_path_factory, edge_models):
    """Each photo changes the state, and the first has been corrected."""
    site = Stepped(tmp_path_factory.mktemp("card"), edge_models[:1], {"confirm": 1})
    with local_zone("Europe/Paris"), site.start():
        shades = {"red": "#{:02x}0000", "blue": "#0000{:02x}"}
        examples = {
            CLASSES[colour]: [dated_photo(colour=shade.format(n)) for n in range(255, 195, -10)]
            for colour, shade in shades.items()
        }
        site.make_task("colour", examples, [["inbox", None]])
        for count, (name, date, colour, _) in enumerate(CARD, 1):
            is_exif, draft = isinstance(date, tuple), site.folder / "draft"
            draft.write_bytes(dated_photo(*(date if is_exif else ()), colour=colour))
            os.utime(draft, (1e9 + count,) * 2 if is_exif else (date, date))
            draft.rename(site.inbox / name)
            site.step_until(lambda count=count: len(site.events()) == count, "an event")
        first = site.results()[0]
        site.step_until(lambda: first.id in site.daemon.gallery.pictures, "its picture")
        site.ask("POST", "/labels", json={"pictures": [first.id], "label": "bleu"})
        yield site


def run(site, *arguments):
    done = CliRunner().invoke(app, [*arguments, "--config", str(site.config)])
    assert done.exit_code == 0, done.output
    return done.stdout


def listed(site, *arguments):
    return [json.loads(line)["source"] for line in run(site, *arguments, "--json").splitlines()]


def table(site, *arguments):
    return [line.strip()[:19] for line in run(site, *arguments).splitlines() if "inbox/" in line]


def asked(site, kind, **query):
    return [each["source"] for each in site.ask("GET", f"/{kind}.json", params=query)][::-1]


def rows(text):
    return {row["source"]: row for row in csv.DictReader(io.StringIO(text))}


@KINDS
def test_the_table_shows_and_sorts_by_the_time_taken(site, kind):
    assert table(site, kind) == TIMES


@KINDS
def test_the_time_on_the_screen_finds_its_row(site, kind):
    for shown, source in zip(TIMES, TAKEN, strict=True):
        for typed in (shown, shown[:16]):
            assert table(site, kind, "--since", typed, "--until", typed) == [shown]
            assert listed(site, kind, "--taken-since", typed, "--taken-until", typed) == [source]
            assert asked(site, kind, taken_since=typed, taken_until=typed) == [source]


@KINDS
def test_a_date_alone_is_that_whole_day(site, kind):
    day = "2019-05-01"
    assert table(site, kind, "--since", day, "--until", day) == TIMES[1:3]
    assert asked(site, kind, taken_since=day, taken_until=day) == TAKEN[1:3]


@KINDS
def test_a_script_that_polls_sees_every_new_photo_in_the_order_of_import(site, kind):
    stored = [each.time for each in site.results()]
    for since in ("1h", stored[0]):
        assert listed(site, kind, "--since", since) == asked(site, kind, since=since) == IMPORTED
        assert list(rows(run(site, kind, "--csv", "--since", since))) == IMPORTED
    assert listed(site, kind, "--since", stored[2], "--until", stored[3]) == IMPORTED[2:3]
    assert table(site, kind, "--since", "1h") == TIMES
    assert listed(site, kind, "--by-taken") == asked(site, kind, by="taken") == TAKEN


@KINDS
def test_released_keys_keep_their_meaning_beside_taken_at(site, kind):
    records = site.ask("GET", f"/{kind}.json")[::-1]
    taken = ["2019-05-01T18:00:40", "2019-05-01T16:59:59-05:00", None, "2019-04-30T07:00:00"]
    assert [each.get("taken") for each in records] == taken
    assert [each["time"] for each in records] == [each.time for each in site.results()]
    local = [datetime.fromisoformat(each["taken_at"]).astimezone() for each in records]
    assert [f"{each:%F %T}" for each in local] == [shown for *_, shown in CARD]


@KINDS
def test_a_correction_is_in_every_export_and_the_label_stays(site, kind):
    exports = [
        list(map(json.loads, run(site, kind, "--json").splitlines())),
        site.ask("GET", f"/{kind}.json"),
        rows(run(site, kind, "--csv")).values(),
        rows(site.ask("GET", f"/{kind}.csv").text).values(),
        rows(site.ask("GET", f"/{kind}.csv?for=spreadsheet").content.decode("utf-8-sig")).values(),
    ]
    for export in exports:
        (record,) = (each for each in export if each.get("corrected"))
        said = record["to" if kind == "events" else "label"].lstrip("'")
        assert (record["source"], said, record["corrected"]) == (IMPORTED[0], "=élan", "bleu")
    assert "=élan (corrected: bleu)" in run(site, kind)


def test_a_correction_that_is_undone_is_gone(site):
    given = {"pictures": [site.results()[1].id], "label": "=élan"}
    done = site.ask("POST", "/labels", json=given)
    assert rows(run(site, "results", "--csv"))[IMPORTED[1]]["corrected"] == "'=élan"
    site.ask("POST", f"/tasks/{done['task']}/undo", json={"action": done["action"]})
    assert rows(run(site, "results", "--csv"))[IMPORTED[1]]["corrected"] == ""


@pytest.mark.parametrize(
    ("kind", "released"),
    [
        (
            "results",
            "source,status,class_id,label,confidence,model,device,late,error,seen_by,source_name,"
            "time,period,id,task,unfamiliar,taken,region,reused,offset,",
        ),
        ("events", "source_name,region,from,to,time,source,confidence,taken,id,result_id,"),
    ],
)
def test_csv_for_scripts_only_gains_columns_at_its_end(site, kind, released):
    for text in (run(site, kind, "--csv"), site.ask("GET", f"/{kind}.csv").content.decode()):
        assert text.startswith(released)
        assert rows(text)[IMPORTED[0]]["time"] == site.results()[0].time


@KINDS
def test_the_pages_csv_has_the_users_local_times_and_says_that_it_is_utf_8(site, kind):
    query = {"for": "spreadsheet", "by": "taken", "zone": "America/Chicago"}
    data = site.ask("GET", f"/{kind}.csv", params=query).content
    assert data.startswith(b"\xef\xbb\xbf")
    found = rows(data.decode("utf-8-sig"))
    assert [(source, row["taken_at"]) for source, row in found.items()] == [
        ("inbox/été.jpg", "2019-05-01 18:00:40"),
        ("inbox/next day.jpg", "2019-05-01 17:00:00"),
        ("inbox/abroad.jpg", "2019-05-01 16:59:59"),
        ("inbox/oldest.jpg", "2019-04-30 07:00:00"),
    ]
    assert found[IMPORTED[0]]["to" if kind == "events" else "label"] == "'=élan"


@pytest.mark.parametrize("query", ["by=x", "for=x", "zone=x", "taken_until=noon"])
def test_a_bad_query_is_refused_by_its_name(site, query):
    assert query.partition("=")[0] in str(site.ask("GET", f"/results.csv?{query}", 400))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_reads_dates_and_accents_and_no_formula(tmp_path):
    record = {"source": "=1+1", "label": "élan", "time": "2019-05-01T16:00:40.113+00:00"}
    with local_zone("Europe/Paris"):
        lines = spreadsheet_lines(STORED_RESULT_COLUMNS, [record], None)
        (tmp_path / "a.csv").write_text("".join(lines), encoding="utf-8")
    command = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}/profile", "--headless"]
    command += ["--infilter=CSV:44,34,76,1"]  # commas, quotes, UTF-8, from the first line
    command += ["--convert-to", "fods", "a.csv"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    cells = [
        {name.partition("}")[2]: value for name, value in cell.items()}
        | {"text": "".join(cell.itertext()).strip()}
        for cell in ElementTree.parse(tmp_path / "a.fods").findall(".//{*}table-cell")
    ]
    dates = [cell["date-value"] for cell in cells if "date-value" in cell]
    assert dates == ["2019-05-01T18:00:40", "2019-05-01T18:00:40", "2019-05-01"]
    assert "élan" in [cell["text"] for cell in cells]
    assert not any("formula" in cell for cell in cells)


@pytest.mark.slow
@needs_chromium
def test_the_history_goes_by_the_time_taken_in_the_browsers_zone(site):
    def fill(**values):
        for name, value in values.items():
            page.choose(f"#filters [name={name}]", value)

    times, first_of_may = "#found time", ["18:00:40", "17:00:00", "16:59:59"]
    with chromium(1200, 900) as browser:
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "America/Chicago"})
        browser.execute_cdp_cmd("Emulation.setLocaleOverride", {"locale": "sv-SE"})
        page = Page(browser, site.page_url())
        page.open("history")
        page.press("#filters", "Every result")
        page.has(times, [*first_of_may, "07:00:00"])
        page.has("#found h2", ["onsdag 1 maj 2019", "tisdag 30 april 2019"])
        page.click("#more-filters")
        fill(since="2019-05-01", until="2019-05-01")
        page.has(times, first_of_may)
        fill(since_time="16:59", until_time="16:59")
        page.has(times, first_of_may[2:])
        page.picture("history by the time taken")
        data = requests.get(page.one("#csv").get_attribute("href"), timeout=30).content
    assert [row["taken_at"] for row in rows(data.decode("utf-8-sig")).values()] == [
        "2019-05-01 16:59:59"
    ]
