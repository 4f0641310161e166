"""Where results go from the store. A new kind is one module, and one entry in the union below."""

from typing import Annotated

from pydantic import Field

from amr2_edge.outputs.jsonl import JsonLinesSettings
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.outputs.webhook import WebhookSettings

OutputSettings = Annotated[
    JsonLinesSettings | WebhookSettings | MqttSettings, Field(discriminator="type")
]
