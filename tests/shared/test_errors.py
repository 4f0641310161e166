import sys

import pytest

from amr2_shared.errors import how_to_install


@pytest.mark.parametrize(
    ("prefix", "command"),
    [("/opt/amr2/venv-a1b2c3", "install-edge --extra heic"), ("/home/pi/.venv", "'.[heic]'")],
)
def test_the_remedy_for_a_missing_extra_fits_the_installation(monkeypatch, prefix, command):
    monkeypatch.setattr(sys, "prefix", prefix)
    assert command in how_to_install("heic")
