from amr2_edge.backoff import Backoff


def test_waits_double_up_to_the_longest_and_start_afresh_after_a_success():
    backoff = Backoff(first_s=1, longest_s=5)
    assert [backoff.next_wait_s() for _ in range(5)] == [1, 2, 4, 5, 5]
    backoff.reset()
    assert backoff.next_wait_s() == 1
