"""amr2 as pip installs it, away from the checkout."""

import json
import os
import subprocess
import sys

import pytest

from harness.reference import ESPRESSO, ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """Both origins share it, so that the dependencies are installed once."""
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_plain_install_classifies_a_folder_without_tensorflow(
    tmp_path, venv, edge_models, photos, origin
):
    def run(*command):
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True, timeout=1200)

    (tmp_path / "venv").symlink_to(venv)
    run("venv/bin/pip", "uninstall", "--yes", "amr2")
    if origin == "wheel":
        run("venv/bin/pip", "wheel", "--no-deps", ROOT)
        (requirement,) = tmp_path.glob("amr2-*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    run("venv/bin/pip", "install", "--no-compile", requirement)
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/a.jpg").write_bytes(photos["coffee"])

    options = ("--deadline", "30", "--json", "--model", edge_models[0])
    assert json.loads(run("venv/bin/amr2", "classify", "photos", *options))["class_id"] == ESPRESSO
    advice = "from amr2_shared.errors import how_to_install as h; print(h('mqtt')[4:])"
    run("sh", "-c", run("venv/bin/python", "-c", advice))
    run("venv/bin/python", "-c", "import paho.mqtt.client")
    assert "tensorflow" not in run("venv/bin/pip", "list").lower()
