import importlib.metadata
import pickle
import shlex
import sys
import tomllib

import pytest

from amr2_edge.sources.frames import NoAnswerError
from amr2_shared.errors import BusyError, FieldError, SourceError, how_to_install
from amr2_shared.text import sentence
from harness.reference import ROOT


@pytest.mark.parametrize(
    ("prefix", "command"),
    [("/opt/amr2/venv-a1b2c3", "install-edge --extra heic"), ("/home/pi/.venv", "pillow-heif")],
)
def test_the_remedy_for_a_missing_extra_fits_the_installation(monkeypatch, prefix, command):
    monkeypatch.setattr(sys, "prefix", prefix)
    assert command in how_to_install("heic")


@pytest.mark.parametrize("is_flattened", [True, False])
def test_the_remedy_needs_no_checkout_and_never_fetches_amr2(monkeypatch, is_flattened):
    """Older builders leave an extra that includes others as a requirement of amr2 itself."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    if not is_flattened:
        plain = [(extra, each.partition(";")[0]) for extra, own in extras.items() for each in own]
        lines = ["numpy", *(f"{each}; extra == '{extra}'" for extra, each in plain)]
        monkeypatch.setattr(importlib.metadata, "requires", lambda _: lines)
    for extra in extras:
        _, *command = shlex.split(how_to_install(extra))
        assert command[:4] == [sys.executable, "-m", "pip", "install"]
        assert not [word for word in command[4:] if word.startswith(("amr2", ".", "numpy"))]
    assert how_to_install("stream").endswith(" install 'av>=10'")
    assert {"scikit-image>=0.22", "tensorflow>=2.18"} <= {*shlex.split(how_to_install("demo"))}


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
