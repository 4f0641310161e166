"""Home Assistant's MQTT discovery: a label and a confidence sensor for each source."""

import json
import re
import zlib
from collections.abc import Sequence
from importlib.metadata import version

_SENSORS: dict[str, dict[str, str]] = {
    # A state holds 255 characters.
    "label": {"value_template": "{{ value_json.label[:255] }}", "icon": "mdi:image-search"},
    "confidence": {
        "value_template": "{{ (100 * value_json.confidence) | round }}",
        "unit_of_measurement": "%",
        "state_class": "measurement",
    },
}


def slug(name: str) -> str:
    """A name as a topic level and discovery id. Different names stay different."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}"


def state_topic(topic: str, source_name: str) -> str:
    return f"{topic}/source/{slug(source_name)}"


def discovery(prefix: str, topic: str, source_names: Sequence[str]) -> dict[str, str]:
    """The retained messages, by topic."""
    node = slug(topic.replace("/", "_"))
    device = {"identifiers": [node], "name": topic.replace("/", " "), "sw_version": version("amr2")}
    return {
        f"{prefix}/sensor/{node}/{slug(name)}_{sensor}/config": json.dumps(
            {
                "name": f"{name} {sensor}",
                "unique_id": f"{node}_{slug(name)}_{sensor}",
                "state_topic": state_topic(topic, name),
                "availability_topic": f"{topic}/status",
                "device": device,
                **details,
                **(
                    {"json_attributes_topic": state_topic(topic, name)} if sensor == "label" else {}
                ),
            }
        )
        for name in source_names
        for sensor, details in _SENSORS.items()
    }
