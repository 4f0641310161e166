"""amr2 never phones home. Some libraries would, unless they are told before their import."""

import os
import sys

_SWITCHES = {
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "ORT_DISABLE_TELEMETRY": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
}


def switch_off() -> None:
    """Child processes inherit the variables."""
    os.environ.update(_SWITCHES)
    # OpenVINO's only switch is a file in the home folder. Without this package it uses a stub.
    sys.modules.setdefault("openvino_telemetry", None)  # type: ignore[arg-type]
