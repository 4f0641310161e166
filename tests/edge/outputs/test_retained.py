"""When retained states are cleared, on a clock of the test's own."""

from amr2_edge.outputs.home_assistant.retained import CLEAR_AFTER_S, Retained


def test_a_state_is_cleared_only_once_home_assistant_has_had_time_to_leave_it():
    retained = Retained("me")
    assert retained.changes({}, {"old": "open"}, 0) == [("old", "open")]
    assert retained.changes({}, {"new": "open"}, 10) == [("new", "open")]
    assert retained.changes({}, {"new": "open"}, 10 + CLEAR_AFTER_S / 2) == []
    assert retained.changes({}, {"new": "open"}, 10 + CLEAR_AFTER_S) == [("old", "")]
    assert retained.changes({}, {"new": "open"}, 100) == []


def test_a_state_that_is_wanted_again_in_time_is_not_cleared():
    retained = Retained("me")
    retained.changes({}, {"door": "open"}, 0)
    retained.changes({}, {}, 1)
    assert retained.changes({}, {"door": "shut"}, 100) == [("door", "shut")]
    assert retained.changes({}, {"door": "shut"}, 200) == []


def test_a_state_that_was_renamed_during_an_outage_is_cleared_too():
    retained = Retained("me")
    retained.changes({}, {"old": "open", "same": "shut"}, 0)
    retained.start_again()
    wanted = {"new": "open", "same": "shut"}
    assert dict(retained.changes({}, wanted, 10)) == wanted
    assert retained.changes({}, wanted, 100) == [("old", "")]
