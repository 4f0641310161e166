"""The names of MQTT topics, and the form in which Home Assistant takes a state."""

import re
import zlib

from amr2_edge.records.event import CLASS_MARK, Key

NO_STATE = "None"
RESERVED = (NO_STATE, "unknown", "unavailable")
"""Home Assistant takes these for the lack of a state, in just this spelling."""
LONGEST_STATE = 255


def slug(name: str) -> str:
    """A name as a topic level and discovery id. Different names stay different."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}"


def node_of(topic: str) -> str:
    return slug(topic.replace("/", "_"))


def state_topic(topic: str, source_name: str) -> str:
    return f"{topic}/source/{slug(source_name)}"


def topic_of(topic: str, kind: str, key: Key) -> str:
    return "/".join([topic, kind, *(slug(name) for name in key if name is not None)])


def alert_topic(topic: str, kind: str, alert: str, key: Key) -> str:
    return topic_of(topic, f"{kind}/{slug(alert)}", key)


def shown(label: str) -> str:
    """A class or label in a form that Home Assistant takes for a state."""
    return label + CLASS_MARK if label in RESERVED else label[:LONGEST_STATE]
