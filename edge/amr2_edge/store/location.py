"""Where the state folder is, unless the configuration says."""

import os
from pathlib import Path


def default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(from_systemd)
    import platformdirs

    return platformdirs.user_state_path("amr2")
