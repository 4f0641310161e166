"""Every released module, class, function and argument still works under its released name."""

import dataclasses
import importlib
import inspect
import itertools
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.released_names import interface

LINES = Path(__file__).with_name("names.txt").read_text().split()
BY_MODULE = {
    module: [line.partition(":")[2] for line in lines]
    for module, lines in itertools.groupby(sorted(LINES), lambda line: line.partition(":")[0])
}
HEAVY = (
    "amr2_models.convert",
    "amr2_models.resnet",
    "amr2_server.tensorflow_runtime",
    "amr2_server.cluster",
)


def fields_of(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    declared = [name for base in kind.__mro__ for name in vars(base).get("__annotations__", ())]
    return list(getattr(kind, "_fields", declared))


def check(module_name):
    module = importlib.import_module(module_name)
    for line in BY_MODULE[module_name]:
        dotted, _, arguments = line.rstrip(")").partition("(")
        owner_name, _, name = dotted.rpartition(".")
        owner = getattr(module, owner_name) if owner_name else module
        if not arguments:
            assert hasattr(owner, name) or name in fields_of(owner), line
            continue
        found = inspect.getattr_static(owner, name)
        found = getattr(found, "__func__", found)
        if not callable(found):  # a property
            continue
        positional, keywords = (part.split(",") if part else [] for part in arguments.split(";"))
        signature = inspect.signature(found)
        assert list(signature.parameters)[: len(positional)] == positional, line
        signature.bind(*positional, **dict.fromkeys(keywords))  # nothing new is required


@pytest.mark.parametrize("module", sorted(BY_MODULE.keys() - HEAVY))
def test_a_released_module_has_all_its_names(module):
    check(module)


@pytest.mark.slow
def test_so_have_those_that_load_tensorflow_or_ray():
    command = [sys.executable, "-m", "tests.released.test_names", *HEAVY]
    subprocess.run(command, check=True, timeout=300, cwd=Path(__file__).parents[2])


def faults_of(line):
    """Calls are bound, not made: with every argument, by place and by name, and with the fewest."""
    name, _, arguments = line.rstrip(")").partition("(")
    positional, keywords = (part.split(",") if part else [] for part in arguments.split(";"))
    signature = inspect.signature(pkgutil.resolve_name(name))
    by_place = [each.rstrip("=") for each in positional]
    by_name = dict.fromkeys(each.rstrip("=") for each in keywords)
    try:
        bound = signature.bind(*by_place, **by_name).arguments
        signature.bind(**dict.fromkeys(by_place), **by_name)
        signature.bind(**dict.fromkeys(each for each in positional + keywords if each[-1] != "="))
    except TypeError as error:
        return [f"{line}: {error}"]
    return [f"{line}: {each} has moved" for each in by_place if bound.get(each, each) != each]


def test_released_constructors_and_optional_arguments_take_what_they_took():
    lines = Path(__file__).with_name("signatures.txt").read_text().split()
    assert "\n".join(fault for line in lines for fault in faults_of(line)) == ""


@pytest.mark.parametrize("arguments", ["size,scaled,lost=;", "size,scaled=;", "scaled,size;"])
def test_an_argument_that_is_lost_required_or_moved_is_found(arguments):
    assert faults_of(f"{__name__}:Sample({arguments})")


@dataclasses.dataclass
class Sample:
    size: int
    scaled: bool


def test_released_commands_flags_and_configuration_keys_are_all_there():
    released = Path(__file__).with_name("interface.txt").read_text().splitlines()
    assert sorted(set(released) - set(interface())) == []


def test_an_old_path_works_as_the_first_import_of_a_program():
    program = (
        "import amr2_edge.execution.job, amr2_edge.records.job as new\n"
        "from amr2_edge import daemon\n"
        "assert amr2_edge.execution.job is new and daemon.Daemon"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True, timeout=60)


def test_a_class_pickled_under_its_old_name_is_todays():
    from amr2_edge.lanes.lane import Attempt

    assert pickle.loads(b"camr2_edge.execution.lane\nTask\n.") is Attempt


if __name__ == "__main__":
    for heavy in sys.argv[1:]:
        check(heavy)
