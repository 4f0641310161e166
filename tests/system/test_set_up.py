"""Sources, servers, outputs and alerts that are made on the page."""

import stat

import pytest

from tests.support.set_up import add_camera, answering, entries, entry
from tests.support.stepped import Stepped


@pytest.fixture
def photo(photos):
    return photos["coffee"]


@pytest.fixture
def still(photo):
    with answering(photo) as place:
        yield place


@pytest.fixture
def empty(tmp_path, edge_models):
    return Stepped(tmp_path, edge_models, sources=[])


def names_in_results(site):
    return {result.source_name for result in site.results()}


def test_a_camera_works_at_once_and_after_a_reload_and_a_restart(empty, still):
    with empty.start() as site:
        assert entries(site) == []
        made = add_camera(site, still, token="s3cret")
        site.step_until(lambda: names_in_results(site) == {"yard"})
        site.reload()
        assert [each["id"] for each in site.ask("GET", "/scene.json")["sources"]] == [made]
    with empty.start() as site:
        before = len(site.results())
        site.step_until(lambda: len(site.results()) > before)
        shown = entry(site, made)
    assert {request.login for request in still.requests} == {"Bearer s3cret"}
    assert (shown["address"], shown["secrets"]) == (still.url, ["url", "token"])
    assert shown["values"]["skip_unchanged"] is True
    for file in ("set-up.json", "last-good/set-up.json"):
        assert stat.S_IMODE((site.state / file).stat().st_mode) == 0o600
