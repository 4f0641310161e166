"""amr2 as pip installs it, away from the checkout."""

import json
import os
import subprocess
import sys

import pytest

from harness.reference import ESPRESSO, ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_plain_install_classifies_a_folder_without_tensorflow(
    tmp_path, edge_models, photos, origin
):
    def run(*command):
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True, timeout=1200)

    run(sys.executable, "-m", "venv", "venv")
    if origin == "wheel":
        run("venv/bin/pip", "wheel", "--no-deps", ROOT)
        (requirement,) = tmp_path.glob("amr2-*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    run("venv/bin/pip", "install", requirement)
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/a.jpg").write_bytes(photos["coffee"])

    options = ("--deadline", "30", "--json", "--model", edge_models[0])
    assert json.loads(run("venv/bin/amr2", "classify", "photos", *options))["class_id"] == ESPRESSO
    assert "tensorflow" not in run("venv/bin/pip", "list").lower()
