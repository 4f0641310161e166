"""Where everything lies in the container's one volume."""

import os
from pathlib import Path
from typing import NamedTuple, Self


class Volume(NamedTuple):
    folder: Path
    for_users: Path | None = None
    """The one folder of Home Assistant's app that its users can reach."""

    @classmethod
    def find(cls) -> Self:
        folder = Path(os.path.abspath(os.environ.get("AMR2_DATA") or "/data"))
        for_users = Path(os.path.abspath(os.environ.get("AMR2_APP_CONFIG") or "/config"))
        is_app = os.environ.get("SUPERVISOR_TOKEN") and for_users.is_dir()
        return cls(folder, for_users if is_app else None)

    @property
    def config(self) -> Path:
        """One in the volume stays in use until the app's users have put one in their folder."""
        own = self.folder / "edge.toml"
        if self.for_users is None:
            return own
        theirs = self.for_users / own.name
        return own if os.path.lexists(own) and not os.path.lexists(theirs) else theirs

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
    def state_in_use(self) -> Path:
        """The state folder's name while Home Assistant makes a backup."""
        return self.folder / "state-in-use"

    @property
    def state_copy(self) -> Path:
        return self.folder / "state-copy"

    @property
    def cache(self) -> Path:
        return self.folder / "cache"
