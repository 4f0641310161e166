"""The numbers of a state, as Home Assistant reads them."""

import json

import jinja2
import pytest

from amr2_edge.outputs.home_assistant.entities import entities_of, retained_states
from amr2_edge.records.event import Key, SensorState, TaskName
from amr2_edge.records.findings import Findings, Quantity

CLASSES = ('a "bus"', "vélo")


@pytest.mark.parametrize(
    ("state", "expected"), [("vélo", ["0", "2", "-1.5"]), ("unknown", ["None"] * 3)]
)
def test_each_number_is_a_sensor_that_is_unknown_with_its_state(state, expected):
    street = SensorState(
        Key("street", None),
        CLASSES,
        state=state,
        task=TaskName("traffic", "1", ("b", "v")),
        findings=Findings(counts=dict(zip(CLASSES, (0, 2), strict=True)), value=-1.5),
        quantities=(Quantity("counts", None, 0), Quantity("counts", None, 1), Quantity("value")),
    )
    retained = retained_states("amr2", [street])
    entities = (each.details for each in entities_of("amr2", [street], False, lambda _: False))
    shown = [
        jinja2.Template(each["value_template"]).render(value_json=json.loads(retained[topic]))
        for each in entities
        if "/findings/" in (topic := each.get("state_topic", ""))
    ]
    assert shown == expected
