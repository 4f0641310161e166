"""The labels that the user gave to results afterwards. They are kept with the examples."""

from collections.abc import Mapping
from typing import Any

from amr2_edge.records.event import Event
from amr2_edge.records.job import Result


def exported(record: Result | Event, corrections: Mapping[str, str]) -> dict[str, Any]:
    """Its JSON form, with ``corrected`` if it, or the result that confirmed it, has been."""
    result_id = record.result_id if isinstance(record, Event) else record.id
    label = corrections.get(result_id) if result_id else None
    return record.as_json() | ({} if label is None else {"corrected": label})
