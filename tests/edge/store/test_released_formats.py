"""What a release stored must open, whole, in every later one."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from amr2_edge.store import calibration
from amr2_edge.store.database import MIGRATIONS
from amr2_edge.store.ledger import Ledger
from amr2_edge.store.reader import Reader
from amr2_edge.store.writer import Writer


@pytest.mark.parametrize("migrated", [False, True])
def test_a_database_of_version_1(tmp_path, migrated):
    with closing(sqlite3.connect(tmp_path / "results.db")) as database:
        database.executescript(Path(__file__).with_name("version-1.sql").read_text())
    if migrated:
        with closing(Writer(tmp_path)) as writer:
            assert writer.connect().execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)
    with closing(Reader(tmp_path)) as reader, closing(Ledger(tmp_path)) as ledger:
        found = {(result.source, result.status, result.label) for result in reader.results()}
        assert found == {("inbox/mug.jpg", "ok", "espresso"), ("inbox/login.jpg", "error", None)}
        assert [(period.images, period.errors) for period in reader.periods()] == [(2, 1)]
        assert (list(reader.events()), reader.states()) == ([], {})
        assert reader.positions() == {"jsonl": 2}
        assert ledger.find(b"inbox/mug.jpg").ok


def test_a_calibration_of_version_1(tmp_path):
    (tmp_path / "calibration.json").write_text(
        '{"version": 1, "images": 20, "judge": null, "models": [{"name": "m", "accuracy": 0.6,'
        '"input_size": 128, "label_set": "imagenet-1k",'
        '"calibration": {"slope": 0.5, "intercept": 0.1, "accuracy": 0.6}}]}'
    )
    (model,) = calibration.load(tmp_path).models
    assert (model.accuracy, model.calibration.slope) == (0.6, 0.5)
