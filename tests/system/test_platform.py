"""The main job on the Python in ``AMR2_EDGE_PYTHON``, as ``scripts/check-platforms`` sets it."""

import os
import shlex
import subprocess
import sys

import pytest

from harness.reference import ESPRESSO
from harness.site import Site

PYTHON = shlex.split(os.environ.get("AMR2_EDGE_PYTHON", shlex.quote(sys.executable)))


@pytest.mark.slow
def test_the_daemon_labels_locally_and_on_the_server(tmp_path, edge_models, photos, server):
    env = (
        os.environ | {"AMR2_CACHE_DIR": str(tmp_path)} if "AMR2_EDGE_PYTHON" in os.environ else None
    )
    for device, servers in (("edge", []), ("server", [{"url": server.url}])):
        period = 8 if env else 1
        site = Site(
            tmp_path / device, edge_models, period=period, servers=servers, profile_samples=1
        )
        names = site.drop(photos["coffee"], 3)
        command = [*PYTHON, "-m", "amr2_edge", "run", "--config", site.config, "--periods", "2"]
        subprocess.run(command, cwd=tmp_path, env=env, check=True, timeout=900)
        assert site.sources() == names
        assert {result.class_id for result in site.results()} == {ESPRESSO}
        assert device in {result.device for result in site.results()}
