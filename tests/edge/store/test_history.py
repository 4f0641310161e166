import contextlib
import itertools

import pytest

from amr2_edge.records.event import Key
from amr2_edge.records.job import Result
from amr2_edge.records.report import Report
from amr2_edge.store.history import Filter, History
from amr2_edge.store.period import Period
from amr2_edge.store.pictures import Kind, Pictures
from amr2_edge.store.writer import Entry, Writer


def result(n):
    label, name = ["Öffnen", "closed", "half"][n % 3], "ab"[n % 2]
    return Result(
        f"{name}/{n // 100}/{n}.jpg",
        0,
        label,
        n % 101 / 100,
        source_name=name,
        region=[None, "x"][n % 5 == 0],
    )


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    with (
        contextlib.closing(Writer(folder)) as writer,
        contextlib.closing(History(folder)) as opened,
    ):
        batches = [list(map(result, range(start, start + 20))) for start in range(0, 20_000, 20)]
        writer.commit(
            [Entry(Period.of(Report(1), b, "amr2", n, 0), b, []) for n, b in enumerate(batches)]
        )
        yield opened


FILTERS = [
    (Filter(), lambda n, r: True),
    (Filter(labels=["öffnen", "HALF"]), lambda n, r: r.label != "closed"),
    (Filter(labels=["never"]), lambda n, r: False),
    (Filter(sources=["a"], regions=["x"]), lambda n, r: n % 10 == 0),
    (Filter(sources=["b"], until=500), lambda n, r: n % 2 and n < 10_000),
    (Filter(min_confidence=0.35, max_confidence=0.6), lambda n, r: 0.35 <= r.confidence <= 0.6),
    (Filter(since=3, until=9), lambda n, r: 60 <= n < 180),
]


@pytest.mark.parametrize(
    ("wanted", "passes"),
    [*FILTERS, (Filter(sources=["a/3"]), lambda n, r: r.source.startswith("a/3/"))],
)
def test_pages_follow_each_other_newest_first(history, wanted, passes):
    first = history.result_page(wanted, 33)
    second = history.result_page(wanted, 33, first[-1][0]) if first else []
    expected = (r.source for n in reversed(range(20_000)) if passes(n, r := result(n)))
    assert [r.source for _, r in first + second] == list(itertools.islice(expected, 66))


@pytest.mark.parametrize("wanted", [each for each, _ in FILTERS])
def test_a_first_page_does_not_visit_every_row(history, wanted):
    history.values("label")
    steps = []
    history._connection.set_progress_handler(lambda: steps.append(1), 100)
    history.result_page(wanted, 20)
    assert 100 * len(steps) < 20_000


def test_pictures_keep_to_their_budget_and_routine_ones_go_first(tmp_path):
    def used():
        return sum(512 * path.stat().st_blocks for path in tmp_path.rglob("*"))

    pictures, kinds = (
        Pictures(tmp_path, 400_000),
        [Kind.EVENT, Kind.UNSURE, Kind.VARIED] * 3 + [Kind.ROUTINE] * 99,
    )
    for number, kind in enumerate(kinds):
        pictures.add(f"{number:032x}", Key("../a", None), kind, b"x" * 15_000)
        assert used() <= 400_000
    (again := Pictures(tmp_path, 400_000)).recall()
    assert [f"{number:032x}" in again for number in (*range(10), 107)] == [True] * 9 + [False, True]
    Pictures(tmp_path, 50_000).recall()
    assert 0 < used() <= 50_000


def test_the_log_gives_the_time_left_for_an_ask_in_whole_milliseconds():
    assert " s of 0.392 s " in Period.of(Report(0.391744), [], "amr2", 0, 0).describe()
