"""Looking for images must not disturb the files around them."""

import sqlite3
from contextlib import closing

import pytest

from amr2_edge.sources.files import find_images
from harness.processes import is_locked


@pytest.mark.parametrize("name", ["results.db", "Mine.SQLite", "mine.sqlite3"])
@pytest.mark.parametrize("found_as", ["itself", "hard link", "symbolic link"])
def test_an_open_database_keeps_its_locks(tmp_path, photos, name, found_as):
    state, searched = tmp_path / "state", tmp_path / ("state" if found_as == "itself" else "photos")
    state.mkdir()
    searched.mkdir(exist_ok=True)
    (searched / "mug").write_bytes(photos["coffee"])
    locked = [state / name, state / f"{name}-shm"]
    with closing(sqlite3.connect(state / name)) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (text);")
        for number, path in enumerate(locked):
            if found_as == "hard link":
                (searched / path.name).hardlink_to(path)
            elif found_as == "symbolic link":
                (searched / f"{number}.jpg").symlink_to(path)
        assert list(find_images([searched])) == [searched / "mug"]
        assert all(map(is_locked, locked))
    assert not is_locked(state / name)
