"""The button that asks a camera now and the switch that pauses a source, and what they send."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from amr2_edge.outputs.topics import topic_of
from amr2_edge.records.cause import Cause
from amr2_edge.records.command import Command
from amr2_edge.records.event import Key, SensorState

log = logging.getLogger(__name__)
_ON, _OFF = "ON", "OFF"


def filter_of(topic: str) -> str:
    return f"{topic}/command/+/+"


def controls_of(topic: str, source: SensorState) -> Iterator[tuple[str, str, dict[str, str]]]:
    """The component, the part and the details of each of a whole source's entities."""
    key = source.key
    if "ask" in source.commands:
        press = {"command_topic": topic_of(topic, "command/ask", key), "icon": "mdi:camera"}
        yield "button", "ask", press
    if "pause" in source.commands:
        switch = {"command_topic": topic_of(topic, "command/pause", key), "icon": "mdi:pause"}
        yield "switch", "paused", switch | {"state_topic": topic_of(topic, "paused", key)}


def retained_of(topic: str, source: SensorState) -> dict[str, str]:
    value = _ON if source.source_cause == Cause.PAUSED else _OFF
    return {topic_of(topic, "paused", source.key): value} if "pause" in source.commands else {}


def command_in(message: Any, topic: str, subjects: Sequence[SensorState]) -> Command | None:
    """A retained message is none, or it would be obeyed again at every connection."""
    if message.retain or not message.payload:  # an empty one only clears what is retained
        return None
    said = message.payload[:100].decode(errors="replace").strip().upper()
    for each in subjects:
        key = Key(name := each.key.source_name, None)
        if "ask" in each.commands and message.topic == topic_of(topic, "command/ask", key):
            return Command("ask", name)
        is_switch = message.topic == topic_of(topic, "command/pause", key)
        if "pause" in each.commands and is_switch and said in (_ON, _OFF):
            return Command("pause" if said == _ON else "resume", name)
    log.debug("%s is no command that amr2 takes", message.topic)
    return None
