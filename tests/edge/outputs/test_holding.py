"""When Home Assistant is sent an event, and what is left of that after a restart."""

import contextlib
import sqlite3

import pytest

from amr2_edge.outputs.home_assistant.held_file import HeldFile
from amr2_edge.outputs.home_assistant.holding import MOST_KEPT, Held, Holding
from amr2_edge.records.identity import ViewId
from tests.support.disks import small_disk

HOUR, DAY = 3600, 86400


def send(holding, now, *new):
    """Returns the ids of those that go out."""
    for name in new:
        holding.add(Held(ViewId("yard", "door"), {"id": name}, name.encode()))
    due = holding.due(now)
    for each in due:
        holding.sent(each, now)
    return [each.id for each in due]


@pytest.fixture
def holding():
    holding = Holding()
    holding.connected(0)
    return holding


@pytest.fixture
def restart(tmp_path):
    def restart(holding):
        file = HeldFile(tmp_path / "held/mqtt.db")
        file.load()
        file.save(holding)
        loaded = HeldFile(tmp_path / "held/mqtt.db").load()
        loaded.connected(0)
        return loaded

    return restart


def test_with_no_word_of_home_assistant_nothing_waits_and_nothing_stays(holding):
    assert (send(holding, 0, "a"), send(holding, HOUR, "b")) == (["a"], ["b"])
    assert not holding.kept


def test_events_wait_from_the_will_to_the_birth_and_come_once_in_order(holding):
    assert send(holding, 1, "before") == ["before"]
    holding.heard_will(10)
    assert send(holding, 11, "a") == send(holding, 300, "b") == []
    holding.heard_birth(301)
    assert send(holding, 301, "c") == ["a", "b", "c"]
    holding.heard_birth(400)
    assert send(holding, 400) == []


def test_after_a_power_cut_it_gets_what_was_sent_before_its_automations_ran(holding):
    assert send(holding, 1, "missed") + send(holding, 117, "heard") == ["missed", "heard"]
    holding.heard_birth(120)
    assert send(holding, 121) == ["missed"]


def test_a_birth_long_after_the_connection_repeats_nothing(holding):
    send(holding, 1, "a")
    send(holding, HOUR, "b")
    holding.heard_birth(2 * HOUR)
    assert send(holding, 2 * HOUR) == []


def test_a_new_connection_repeats_nothing_that_it_may_have_heard(holding):
    send(holding, 1, "a")
    holding.connected(100)
    holding.heard_birth(110)
    assert send(holding, 110) == []


def test_one_that_is_away_all_night_and_fails_to_start_once_still_gets_everything(holding):
    holding.heard_will(0)
    assert send(holding, 1, "a") == []
    assert send(holding, HOUR, "b") == ["a", "b"]  # its birth message may be switched off
    holding.heard_will(8 * HOUR)
    holding.heard_birth(9 * HOUR)
    assert send(holding, 9 * HOUR) == ["a", "b"]


def test_one_that_never_comes_back_is_forgotten(holding):
    holding.heard_will(0)
    send(holding, 1, *map(str, range(MOST_KEPT + 1)))
    assert [each.id for each in holding.kept] == list(map(str, range(1, MOST_KEPT + 1)))
    send(holding, HOUR)
    assert send(holding, DAY, "later") == ["later"]
    assert (list(holding.kept), holding.is_away) == ([], False)


def test_the_late_will_of_its_old_connection_holds_events_for_only_a_minute(holding):
    holding.heard_birth(HOUR)
    holding.heard_will(HOUR + 20)
    assert (send(holding, HOUR + 21, "a"), send(holding, HOUR + 80)) == ([], ["a"])


def test_a_retained_status_is_believed_for_a_minute(holding):
    holding.found_status(False, 0)
    assert (send(holding, 1, "a"), send(holding, 60)) == ([], ["a"])
    holding.connected(100)
    holding.found_status(True, 100)
    assert send(holding, 100, "b") == ["b"]


def test_held_events_and_their_pictures_outlast_restarts(holding, restart):
    holding.heard_will(0)
    send(holding, 1, "a")
    holding = restart(holding)
    assert send(holding, 1, "b") == []
    holding = restart(holding)
    holding.heard_birth(30)
    assert [(each.view, each.picture) for each in holding.kept] == [
        (ViewId("yard", "door"), picture) for picture in (b"a", b"b")
    ]
    assert send(holding, 30) == ["a", "b"]
    assert send(restart(holding), 0, "a", "b", "c") == ["c"]  # as the store does after a crash


def test_one_that_came_back_while_amr2_was_down_gets_them_once(holding, restart):
    holding.heard_will(0)
    send(holding, 1, "a")
    holding = restart(holding)
    assert send(holding, 60) == ["a"]
    holding = restart(holding)
    assert send(holding, 60) == []
    holding.heard_will(100)
    holding.heard_birth(200)
    assert send(holding, 200) == []


def test_nothing_is_written_without_news(tmp_path, holding):
    path = tmp_path / "mqtt.db"
    file = HeldFile(path)
    file.save(holding)
    assert not path.exists()
    send(holding, 1, "a")
    file.save(holding)
    written = path.read_bytes()
    send(holding, DAY)
    file.save(holding)
    assert path.read_bytes() == written


def test_a_damaged_file_is_replaced(tmp_path, holding, restart, caplog):
    (tmp_path / "held").mkdir()
    (tmp_path / "held/mqtt.db").write_bytes(b"nonsense" * 1000)
    holding.heard_will(0)
    assert restart(holding).is_away
    assert "is damaged" in caplog.text


def waiting_in(path):
    return [each.id for each in HeldFile(path).load().kept]


def saved_while_away(path, holding, *names):
    holding.heard_will(0)
    send(holding, 1, *names)
    (file := HeldFile(path)).save(holding)
    return file


@pytest.mark.parametrize("share", [0, 0.5])
def test_the_loss_of_a_file_that_was_cut_is_told_until_the_user_clears_it(tmp_path, holding, share):
    saved_while_away(path := tmp_path / "mqtt.db", holding, "a")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert waiting_in(path) == []
    file = saved_while_away(path, Holding(), "b")
    assert "may have missed some; delete" in file.note
    (tmp_path / "mqtt.db.damaged").unlink()
    assert (file.note, waiting_in(path)) == (None, ["b"])


def test_a_file_that_is_emptied_or_removed_meanwhile_is_written_anew(tmp_path, holding):
    file = saved_while_away(path := tmp_path / "mqtt.db", holding, "a", "b")
    for spoil in (lambda: path.write_bytes(b""), path.unlink):
        spoil()
        file.save(holding)
        assert (waiting_in(path), file.note) == (["a", "b"], None)


def test_a_save_that_failed_is_made_once_there_is_room(tmp_path, holding):
    with small_disk(tmp_path / "state") as disk:
        with disk.full():
            file = saved_while_away(path := disk.folder / "held/mqtt.db", holding, "a")
            assert "a restart would lose" in file.note
        file.save(holding)
        assert (file.note, [*path.parent.iterdir()], waiting_in(path)) == (None, [path], ["a"])


def test_a_file_that_was_locked_at_the_start_loses_nothing(tmp_path, holding):
    saved_while_away(path := tmp_path / "mqtt.db", holding, "a")
    with contextlib.closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        holding = (file := HeldFile(path)).load()
    holding.heard_will(0)
    send(holding, 1, "b")
    file.save(holding)
    assert [each.id for each in holding.kept] == waiting_in(path) == ["a", "b"]


def test_a_newer_releases_file_is_left_as_it_is(tmp_path, holding):
    path = tmp_path / "mqtt.db"
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    file, before = HeldFile(path), path.read_bytes()
    file.load()
    assert send(holding, 1, "a") == ["a"]
    file.save(holding)
    assert "a newer amr2 wrote it" in file.trouble.cause
    assert path.read_bytes() == before
