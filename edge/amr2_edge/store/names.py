"""The table of namings, which records/names.py describes. Only a change of name adds a row."""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

from amr2_edge.records.names import Names, Naming
from amr2_edge.store.database import Reading

_TABLES = ("results", "events")
_ALL = "SELECT * FROM namings ORDER BY rowid"


class Renaming(NamedTuple):
    time: float | None
    """The periods from this moment on have the names. None if the namings have their places."""
    namings: Sequence[Naming]


def newest_rows(database: sqlite3.Connection) -> list[int]:
    """The sequence numbers of the last result and the last event, even if those have expired."""
    newest = dict(database.execute("SELECT name, seq FROM sqlite_sequence"))
    return [newest.get(table, 0) for table in _TABLES]


def store_renamings(
    database: sqlite3.Connection, renamings: Sequence[Renaming], earlier: Sequence[int]
) -> None:
    """Call it after a commit's rows are inserted, with ``newest_rows`` from before that.

    Results from before a rename may have waited for the same commit. Their times tell them apart.
    """
    for time, namings in renamings:
        if time is not None:
            last = "SELECT ifnull(max(sequence), ?1) FROM {} WHERE sequence > ?1 AND +time < ?2"
            result, event = (
                database.execute(last.format(table), (newest, time)).fetchone()[0]
                for table, newest in zip(_TABLES, earlier, strict=True)
            )
            news = Names(map(Naming._make, database.execute(_ALL))).news_in(namings)
            namings = [each._replace(after_result=result, after_event=event) for each in news]
        database.executemany("INSERT INTO namings VALUES (?, ?, ?, ?, ?, ?)", namings)


class NamesReader(Reading):
    """It reads a database of any version."""

    def stored_names(self) -> Names:
        has_table = self._rows("SELECT 1 FROM sqlite_master WHERE name = 'namings'")
        return Names(map(Naming._make, self._rows(_ALL)) if has_table else ())

    def last_rows_before(self, time: float) -> list[int]:
        """The sequence numbers of the last result and the last event before that moment."""
        last = "SELECT sequence FROM {} WHERE time < ? ORDER BY time DESC, sequence DESC LIMIT 1"
        found = (self._later_rows(last.format(table), time) for table in _TABLES)
        return [rows[0][0] if rows else 0 for rows in found]
