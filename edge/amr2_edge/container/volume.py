"""Where everything lies in the container's one volume."""

import os
from pathlib import Path
from typing import NamedTuple, Self


class Volume(NamedTuple):
    folder: Path

    @classmethod
    def find(cls) -> Self:
        return cls(Path(os.path.abspath(os.environ.get("AMR2_DATA") or "/data")))

    @property
    def config(self) -> Path:
        return self.folder / "edge.toml"

    @property
    def options(self) -> Path:
        """The Supervisor writes it, and it stays root's."""
        return self.folder / "options.json"

    @property
    def token(self) -> Path:
        return self.folder / "token"

    @property
    def state(self) -> Path:
        return self.folder / "state"

    @property
    def cache(self) -> Path:
        return self.folder / "cache"
