"""The container's health check: ``python -m amr2_edge.container.health``.

It asks the daemon's status socket, so the page's port and token do not matter. It runs every few
seconds on small machines, and therefore imports nothing but the standard library.
"""

import json
import socket
import sys

from amr2_edge.container.volume import Volume

_PATIENCE_S = 5.0


def problem(volume: Volume) -> str | None:
    """Only the loop counts. A restart would not bring back a camera or a broker that is away."""
    try:
        folder = volume.state.stat()
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_PATIENCE_S)
            connection.connect(f"\0amr2-status-{folder.st_dev}-{folder.st_ino}")
            with connection.makefile("rb") as stream:
                parts = json.load(stream)["parts"]
    except (OSError, ValueError):
        return "it does not answer; see the container's log"
    return next((part["problem"] for part in parts if part["kind"] == "daemon"), None)


if __name__ == "__main__":
    if found := problem(Volume.find()):
        sys.exit(f"amr2: {found}")
    print("amr2: its loop is running")
