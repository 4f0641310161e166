"""Run the stand-in Supervisor and its ingress for scripts/check-container, until it is ended.

usage: supervisor.py PICTURE FILE. Its one camera shows PICTURE. FILE gets the address of Home
Assistant, that of the app's page in it, and then the app's environment, a line each.
"""

import signal
import sys
from pathlib import Path

from harness.supervisor import Supervisor, ingress

if __name__ == "__main__":
    picture, file = map(Path, sys.argv[1:])
    with Supervisor().running() as supervisor, ingress(8501) as (home, prefix):
        supervisor.cameras["camera.garage"] = "Garage", picture.read_bytes
        supervisor.offer_broker(1883, "addons", "sesame")
        settings = (f"{key}={value}" for key, value in supervisor.environment_of_a_start().items())
        file.write_text("\n".join((home, home + prefix, *settings)) + "\n")
        signal.pause()
