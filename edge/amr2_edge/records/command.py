"""What an output may tell the daemon to do. There is nothing else that it can."""

from typing import Literal, NamedTuple


class Command(NamedTuple):
    verb: Literal["ask", "pause", "resume"]
    source_name: str
