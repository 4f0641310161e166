from types import SimpleNamespace

import pytest

from amr2_edge.backup.saving import save_as
from tests.support import set_up
from tests.support.backups import LAMPS, download, empty_site, furnish, sensors


@pytest.fixture(scope="session")
def old(tmp_path_factory, edge_models):
    """An installation that was set up on its page, and backups that were taken while it ran."""
    folder = tmp_path_factory.mktemp("old")
    with set_up.answering(LAMPS["stop"][0]) as place:
        with empty_site(folder, edge_models).start() as site:
            old = SimpleNamespace(site=site, place=place, yard=furnish(site, place))
            old.plain, old.secret = folder / "plain.amr2", folder / "secret.amr2"
            old.plain.write_bytes(download(site))
            save_as(old.secret, site.read_config(), site.config, with_secrets=True)
            old.sensors, old.tasks = sensors(site), site.ask("GET", "/tasks.json")
        yield old
