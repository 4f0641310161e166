"""Every released named tuple still unpacks into the fields that it had at its last release."""

import copy
import pkgutil
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("tuples.txt").read_text().splitlines()
FIELDS = {name: tuple(fields) for name, *fields in map(str.split, LINES)}


@pytest.mark.parametrize("name", FIELDS)
def test_a_released_named_tuple_has_just_its_released_fields(name):
    kind, fields = pkgutil.resolve_name(name), FIELDS[name]
    values = [(field, None) for field in fields]
    made = kind(*values)
    assert kind._fields == fields
    assert [*made] == [getattr(made, field) for field in fields] == values
    assert (len(made), made[-1], made) == (len(values), values[-1], tuple(values))
    assert made._replace(**{fields[-1]: 0})._asdict() == made._asdict() | {fields[-1]: 0}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("amr2_edge.execution.batch:Terms", "amr2_edge.execution.batch:BatchRules"),
        ("amr2_edge.execution.remote:Manner", "amr2_edge.lanes.remote:ServerOptions"),
    ],
)
def test_one_that_was_replaced_has_all_that_is_read_of_its_successor(old, new):
    made, successor = (pkgutil.resolve_name(name)(*FIELDS[old]) for name in (old, new))
    assert tuple(getattr(made, field) for field in successor._fields) == successor
    longer = pkgutil.resolve_name(old)(*successor._fields)
    for each in (longer, longer._replace(), copy.copy(longer)):
        assert tuple(getattr(each, field) for field in successor._fields) == successor._fields
    last = successor._fields[-1]
    assert getattr(made._replace(**{last: 1}), last) == 1
