"""A class's description in ``examples.db``."""

import contextlib
import sqlite3
import tarfile
from pathlib import Path

import pytest

from amr2_edge.store.examples import Examples
from amr2_shared.errors import StoreError

RELEASED = Path(__file__).parents[2] / "released/state-1484183/state.tar.gz"


def query(examples, statement):
    with contextlib.closing(sqlite3.connect(examples.path)) as database:
        return database.execute(statement).fetchall()


def test_a_description_follows_its_class_through_renames_removal_and_undo(tmp_path):
    examples = Examples(tmp_path)
    number = examples.create("door", ["open", "shut", "ajar"], [])

    def task():
        return examples.task(number)

    examples.describe(task(), {"open": "開いたドア", "shut": "a door", "ajar": "a gap"})
    assert examples.describe(task(), {"shut": "a door"}) is None
    reworded = examples.describe(task(), {"open": "開いたドア", "shut": "a shut door"})
    examples.describe(task(), {"open": "an open door"})
    swapped = examples.set_up(task(), ["shut", "open"], [], ["open", "shut"])
    assert task().descriptions == {"shut": "an open door", "open": "a shut door"}
    examples.undo(task(), reworded)  # which is not the newest
    assert task().descriptions == {"shut": "an open door", "open": "a door"}
    examples.undo(task(), swapped)
    assert task().descriptions == {"open": "an open door", "shut": "a door", "ajar": "a gap"}
    examples.describe(task(), {"ajar": ""})
    assert list(task().descriptions) == ["open", "shut"]


def test_a_released_file_takes_descriptions_and_loses_nothing(tmp_path):
    with tarfile.open(RELEASED) as archive:
        archive.extractall(tmp_path, filter="data")
    examples = Examples(tmp_path / "state")
    before, steps = examples.task(1), query(examples, "SELECT * FROM actions")
    labelled = examples.labelled(before)
    assert (before.descriptions, query(examples, "PRAGMA user_version")) == ({}, [(1,)])
    assert before.fingerprint(labelled) == before.taught.value["learnt"]

    step = examples.describe(before, {"open": "an open door"})
    after = examples.task(1)
    assert (after.descriptions, examples.labelled(after)) == ({"open": "an open door"}, labelled)
    assert after.fingerprint(labelled) != before.fingerprint(labelled)
    assert query(examples, "SELECT * FROM actions")[:-1] == steps
    examples.undo(after, step)
    assert examples.task(1).fingerprint(labelled) == before.fingerprint(labelled)
    examples.set_up(after, after.classes, [])
    assert query(examples, "PRAGMA user_version") == [(3,)]  # no later step lowers it
    examples.check()

    query(examples, "PRAGMA user_version = 5")
    with pytest.raises(StoreError, match="newer amr2"):
        examples.tasks()
