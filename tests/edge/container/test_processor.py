import os
import subprocess
import sys

from harness.processes import PATIENCE_S


def test_a_processor_that_numpy_dies_on_is_named_with_its_remedy(tmp_path):
    (tmp_path / "numpy.py").write_text("import signal\nsignal.raise_signal(signal.SIGILL)")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = subprocess.run(
        [sys.executable, "-m", "amr2_edge.container", "--version"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        check=False,
    )
    assert done.returncode == 2
    assert "from kvm64 to host" in done.stderr
