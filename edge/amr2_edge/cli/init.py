"""``amr2 init``"""

import json
import os
import tomllib
from importlib import resources
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from amr2_edge.cli import options
from amr2_shared.errors import UsageError, reason
from amr2_shared.text import printable, well_formed

_EXAMPLE_SERVER = '# [[servers]]\n# url = "http://pc.local:8500"'


def init(
    config: options.Config = options.DEFAULT_CONFIG,
    server: options.Servers = None,
    inbox: Annotated[str, typer.Option(metavar="FOLDER", help="The folder to watch.")] = "inbox",
    state_dir: Annotated[str, typer.Option(metavar="FOLDER", help="For the results.")] = "state",
) -> None:
    """Write a commented configuration, and create its inbox."""
    from amr2_edge.config import EdgeConfig
    from amr2_shared.settings import validate

    servers = "\n\n".join(f"[[servers]]\nurl = {_quoted(url)}" for url in server or ())
    template = Template(resources.files("amr2_edge").joinpath("template.toml").read_text("utf-8"))
    text = template.substitute(
        inbox=_quoted(inbox), state_dir=_quoted(state_dir), servers=servers or _EXAMPLE_SERVER
    )
    validate(EdgeConfig, tomllib.loads(text), "command line", config.parent)
    if os.path.lexists(config):
        raise UsageError(f"{config} exists already; edit it, or name another file with --config")
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        (config.parent / Path(inbox).expanduser()).mkdir(parents=True, exist_ok=True)
        config.write_text(text, "utf-8")
    except OSError as error:
        raise UsageError(
            f"cannot create {error.filename} ({reason(error)}); name another"
        ) from None
    print(printable(f"Wrote {config}. Next: amr2 doctor --config {config}"))


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too."""
    return json.dumps(well_formed(text), ensure_ascii=False).replace("\x7f", "\\u007f")
