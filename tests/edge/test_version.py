import tomllib

import amr2
from harness.reference import ROOT


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert amr2.__version__ == project["version"]
    assert not hasattr(amr2, "version")
