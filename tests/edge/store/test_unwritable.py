"""The database on a disk that is read-only for a while."""

import contextlib
import shutil
from pathlib import Path

import pytest

from amr2_edge.store import database
from amr2_edge.store.reader import Reader
from amr2_shared.errors import StoreError
from tests.support.disks import small_disk

ADD_NOTE = "INSERT INTO notes VALUES (hex(randomblob(8)), '1')"


@pytest.mark.parametrize("was_killed", [True, False])
def test_it_leaks_nothing_and_works_again_for_the_same_reader(tmp_path, was_killed):
    (first := tmp_path / "first").mkdir()
    with small_disk(state := tmp_path / "state", 8) as disk:
        with contextlib.closing(database.open_for_writing(first)) as connection:
            connection.execute(ADD_NOTE)
            if was_killed:  # the log and its index stay
                shutil.copytree(first, state, dirs_exist_ok=True)
        if not was_killed:
            shutil.copytree(first, state, dirs_exist_ok=True)
        with contextlib.closing(Reader(state)) as reader:
            with disk.read_only():
                before = len([*Path("/proc/self/fd").iterdir()])
                for _ in range(20):
                    assert reader._rows("SELECT count(*) FROM notes") == [(1,)]
                    with pytest.raises(StoreError, match="state is read-only"):
                        database.open_for_writing(state)
                assert len([*Path("/proc/self/fd").iterdir()]) <= before
            with contextlib.closing(database.open_for_writing(state)) as connection:
                connection.execute(ADD_NOTE)
                assert reader._rows("SELECT count(*) FROM notes") == [(2,)]
