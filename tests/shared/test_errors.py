import pickle
import sys

import pytest

from amr2_edge.sources.frames import NoAnswerError
from amr2_shared.errors import BusyError, FieldError, SourceError, how_to_install
from amr2_shared.text import sentence


@pytest.mark.parametrize(
    ("prefix", "command"),
    [("/opt/amr2/venv-a1b2c3", "install-edge --extra heic"), ("/home/pi/.venv", "'.[heic]'")],
)
def test_the_remedy_for_a_missing_extra_fits_the_installation(monkeypatch, prefix, command):
    monkeypatch.setattr(sys, "prefix", prefix)
    assert command in how_to_install("heic")


@pytest.mark.parametrize(
    "error",
    [
        SourceError("not trusted", code="untrusted_certificate", fingerprint="AB:CD"),
        FieldError("Give a port.", "port", "some_code"),
        BusyError("it is busy", 2.5),
        NoAnswerError("no snapshot", "timed out"),
    ],
)
def test_an_error_reaches_another_process_whole(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_a_sentence_keeps_the_spelling_of_a_name_at_its_start():
    assert sentence("it works") == sentence("It works.") == "It works."
    assert sentence("down: did you mean 'a'?") == "Down: did you mean 'a'?"
    for name in ("amr2", "resnet50", "mobilenet_small", "results.db", "/media/card"):
        assert sentence(f"{name} is away") == f"{name} is away."
