"""Today's code and the last release's, to be run side by side on the same libraries."""

import compileall
import subprocess
import sys
from pathlib import Path

from harness.reference import ROOT

RELEASE, TODAY = "d9cae64", "today"
_FOLDERS = ("edge", "models", "shared")
Environment = dict[str, str]


def both_versions(folder: Path) -> dict[str, Environment]:
    """The variables with which Python runs each. Both are compiled, as pip would leave them."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, *_FOLDERS], capture_output=True
    )
    if archive.returncode:
        sys.exit(f"this needs the release {RELEASE}; run it in a clone that has the whole history")
    (release := folder / RELEASE).mkdir()
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    versions = {}
    for name, top in ((RELEASE, release), (TODAY, ROOT)):
        for each in _FOLDERS:
            compileall.compile_dir(top / each, quiet=1)
        versions[name] = {"PYTHONPATH": ":".join(str(top / each) for each in _FOLDERS)}
    return versions
