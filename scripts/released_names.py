"""Print what the release on the path offers, as lines for the files in tests/released/.

After a release, run this in that folder:

    python ../../scripts/released_names.py names > new.txt
    python ../../scripts/released_names.py signatures < new.txt >> signatures.txt
    python ../../scripts/released_names.py interface >> interface.txt
    cat new.txt >> names.txt && rm new.txt
    for file in names signatures interface; do sort -u $file.txt -o $file.txt; done
"""

import dataclasses
import enum
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Iterable, Iterator
from typing import Any, get_args

import typer
from pydantic import BaseModel

OFFERED = ("amr2", "amr2_edge.scheduling")
"""The modules whose ``__all__`` the manual gives."""


def names() -> Iterator[str]:
    for module in map(importlib.import_module, OFFERED):
        for name in module.__all__:
            yield f"{module.__name__}:{name}"
            if inspect.isclass(kind := getattr(module, name)):
                fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
                for member in {*vars(kind), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        yield f"{module.__name__}:{name}.{member}"


def signatures(lines: Iterable[str]) -> Iterator[str]:
    """Of every constructor, and of each function that has an optional argument.

    In ``Name(a,b=;c=)``, an argument with ``=`` is optional, and those after ``;`` are keywords.
    """
    for name in {line.strip().partition("(")[0] for line in lines}:
        try:
            found = pkgutil.resolve_name(name)
            arguments = inspect.signature(found).parameters.values()
        except (AttributeError, ImportError, TypeError, ValueError):
            continue  # It is not in this release, or it cannot be called.
        if isinstance(found, enum.EnumType) or name.endswith(".__init__"):
            continue
        positional, keywords = (
            ",".join(a.name + "=" * (a.default is not a.empty) for a in arguments if a.kind is kind)
            for kind in (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        )
        if inspect.isclass(found) or "=" in positional + keywords:
            yield f"{name}({positional};{keywords})"


def interface() -> Iterator[str]:
    """Every command with each of its flags, and every key of the two configuration files."""
    for program, app, file, settings in (
        ("amr2", "amr2_edge.cli:app", "edge.toml", "amr2_edge.config:EdgeConfig"),
        ("amr2-server", "amr2_server.cli:app", "server.toml", "amr2_server.config:ServerConfig"),
    ):
        yield from _flags(program, typer.main.get_command(pkgutil.resolve_name(app)))
        yield from _keys(f"{file} ", pkgutil.resolve_name(settings))


def _flags(words: str, command: Any) -> Iterator[str]:
    yield words
    for each in command.params:
        flags = (*each.opts, *each.secondary_opts)
        yield from (f"{words} {flag}" for flag in flags if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{words} {name}", inner)


def _keys(prefix: str, kind: Any) -> Iterator[str]:
    if not (inspect.isclass(kind) and issubclass(kind, BaseModel)):
        for inner in get_args(kind):
            yield from _keys(prefix, inner)
        return
    if "type" in kind.model_fields and (types := get_args(kind.model_fields["type"].annotation)):
        prefix += f"{types[0]}."
    for name, field in kind.model_fields.items():
        yield prefix + (key := field.alias or name)
        yield from _keys(f"{prefix}{key}.", field.annotation)


if __name__ == "__main__":
    parts = {"names": names(), "signatures": signatures(sys.stdin), "interface": interface()}
    print(*sorted(set(parts[sys.argv[1]])), sep="\n")
