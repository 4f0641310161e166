"""The configuration file that the command restores, with the task files that it names.

No file is written over. An archive chooses no place outside the configuration's own folder.
"""

import contextlib
import filecmp
import itertools
import json
import os
import re
import secrets
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from pydantic import ValidationError

from amr2_edge.backup.archive import CONFIGURATION, ORIGINAL, Archive, BadBackupError
from amr2_edge.backup.configuration import SavedConfig, plain
from amr2_edge.backup.contents import Contents
from amr2_edge.backup.saving import publish
from amr2_edge.config import EdgeConfig, is_read_instead, load_config
from amr2_edge.scheduling.own import is_own
from amr2_edge.setup.entries import KINDS, Values
from amr2_edge.setup.merged import name_of
from amr2_edge.store.restoring import draft_in
from amr2_shared.access import is_loopback
from amr2_shared.errors import UsageError
from amr2_shared.settings import validate
from amr2_shared.text import decode_text, printable

_PLAIN_PATH = re.compile(r"\w[\w .+-]*(/\w[\w .+-]*)*")
_ACCESS = ("host", "port", "token", "token_file", "allow_anonymous")
_LACKING = {"url": "whole url", "options": "other options"}


class ConfigFile:
    def __init__(self, path: Path, archive: Archive) -> None:
        self._asked, self._folder = path, Path(os.path.abspath(path.parent))
        self._has_secrets = archive.manifest.has_secrets
        self._is_container = is_read_instead(path)
        self._here = load_config(path) if os.path.lexists(path) or self._is_container else None
        try:
            old = SavedConfig.model_validate_json(archive.read(CONFIGURATION)).keys.get("state_dir")
        except ValidationError:
            raise BadBackupError(f"{CONFIGURATION} is damaged") from None
        if self._here:
            self.state_dir = self._here.state_dir
        elif old is None:
            self.state_dir = load_config(None, period=1.0).state_dir
        else:
            self.state_dir = self._folder / (old if _PLAIN_PATH.fullmatch(str(old)) else "state")
        self._is_state_dir_named = old is not None or self._here is not None
        self.task_paths: dict[str, Path] = {}
        """Where each task file goes, by what the saved configuration calls it."""
        self._files: dict[Path, Path] = {}

    def plan(self, contents: Contents) -> tuple[EdgeConfig, list[str]]:
        """Returns the configuration that the daemon will start with, and what to tell the user."""
        saved, notes = contents.saved.model_copy(deep=True), list[str]()
        for named in saved.tasks:
            self.task_paths[named] = self._place(contents.task_file(named), _task_names(named))
        for table in saved.tables_with_tasks():
            table["task"] = plain(self.task_paths[table["task"]], self._folder)
        if self._is_state_dir_named:
            saved.keys["state_dir"] = plain(self.state_dir, self._folder)
        if self._is_container:  # it decides how its page is reached
            web = saved.keys.pop("web", {})
            saved.keys["web"] = {key: web[key] for key in web if key not in _ACCESS}
            saved.lacks.pop("web", None)
        self._ask_for_missing_tokens(saved)
        has_new_token = self._give_the_page_a_token(saved, notes)
        draft = contents.folder / ORIGINAL
        if not self._says_the_same(draft, saved):
            draft.write_text(_toml(saved), "utf-8")
        draft.chmod(0o600 if self._has_secrets or has_new_token else 0o644)
        path = self._place(draft, self._config_names())
        if path.name == self._asked.name:
            notes.insert(0, f"The configuration is in {path}.")
        else:
            notes.insert(
                0,
                f"{self._asked} exists and stays as it is, so the backup's configuration is in "
                f"{path}. Its sources, tasks and outputs are not in use until you put it in the "
                "other's place, or copy them over.",
            )
        notes += [f"A task that it names is in {each}." for each in self.task_paths.values()]
        notes += self._what_is_missing(saved, contents.config, path)
        in_use = {
            kind: [t for n, t in enumerate(saved.keys.get(kind, ())) if not saved.lacking(kind, n)]
            for kind in KINDS
        }
        keys: Values = saved.keys | in_use | {"alerts": []}
        if self._here and os.path.lexists(self._asked):
            return self._here, notes
        return validate(EdgeConfig, keys, path, self._folder), notes

    @contextlib.contextmanager
    def written(self) -> Iterator[None]:
        """They are taken back if the block fails. The configuration itself comes last."""
        with contextlib.ExitStack() as on_failure:
            for path, source in self._files.items():
                for folder in (each for each in reversed(path.parents) if not each.exists()):
                    folder.mkdir()
                    on_failure.callback(folder.rmdir)
                with draft_in(path.parent) as folder:
                    draft = Path(shutil.copy(source, folder))
                    if os.geteuid() == 0 and not draft.stat().st_mode & 0o004:
                        owner = self.state_dir.stat()  # or the daemon could not read it
                        os.chown(draft, owner.st_uid, owner.st_gid)
                    publish(draft, path)
                on_failure.callback(path.unlink)
            yield
            on_failure.pop_all()

    def _place(self, source: Path, names: Iterator[str]) -> Path:
        """The first name that is free, or whose file is the very same."""
        for path in (self._folder / name for name in names):
            if path.is_file() and filecmp.cmp(source, path, shallow=False):
                break
            if not os.path.lexists(path) and path not in self._files:
                self._files[path] = source
                break
        return path

    def _config_names(self) -> Iterator[str]:
        yield self._asked.name
        for number in itertools.count(1):
            yield f"{self._asked.stem}.restored{f'-{number}' * (number > 1)}{self._asked.suffix}"

    def _ask_for_missing_tokens(self, saved: SavedConfig) -> None:
        for place, table in enumerate(saved.keys.get("servers", ())):
            if self._lacks_its_token_file(table):
                saved.lacks[f"servers {place}"] = ("token_file",)

    def _lacks_its_token_file(self, table: Values) -> bool:
        is_needed = "token_file" in table and "token" not in table
        return is_needed and not os.access(self._folder / table["token_file"], os.F_OK)

    def _give_the_page_a_token(self, saved: SavedConfig, notes: list[str]) -> bool:
        """A page that had a token must not come back without one."""
        web = saved.keys.get("web", {})
        is_open = not (is_loopback(web.get("host", "127.0.0.1")) or web.get("allow_anonymous"))
        if "web" in saved.lacks or self._lacks_its_token_file(web):
            web.pop("token_file", None)
            saved.keys["web"] = web | {"token": secrets.token_hex(24)}
            notes.append("The page has a new token. Read it under [web] in that file.")
            return True
        if is_open and not web.keys() & {"token", "token_file"}:
            notes.append("The page's token was not in the configuration. Set AMR2_TOKEN again.")
        return False

    def _says_the_same(self, original: Path, saved: SavedConfig) -> bool:
        """Then the user's own text is restored, with its comments."""
        with contextlib.suppress(OSError, UsageError, tomllib.TOMLDecodeError):
            keys = tomllib.loads(decode_text(original.read_bytes(), original))
            config = validate(EdgeConfig, keys | {"alerts": []}, original, self._folder)
            found = plain(config, self._folder) | {"alerts": keys.get("alerts", [])}
            return not saved.lacks and found == {"alerts": []} | saved.keys
        return False

    def _what_is_missing(self, saved: SavedConfig, old: EdgeConfig, path: Path) -> Iterator[str]:
        for kind, place, _ in saved.tables():
            if lacks := saved.lacking(kind, place):
                yield (
                    f"'{name_of(getattr(old, kind)[place])}' needs its {_listed(lacks)} again, so "
                    f"its table in {path.name} is a comment. Add that, and remove the # signs."
                )
        if is_own(old.policy):
            yield (
                f"It names the policy {printable(old.policy)}, which is code that the daemon will "
                "run and that no backup holds. Copy its module there, or remove that key."
            )
        tables = [*(table for _, _, table in saved.tables()), *saved.keys.get("models", ())]
        for table in (table for table in tables if isinstance(table, dict)):
            for key in ("ca_file",) if "type" in table else ("ca_file", "path", "labels"):
                if key in table and not os.access(file := self._folder / table[key], os.F_OK):
                    yield f"It names {file}, which no backup holds. Copy that file there."


def _task_names(named: str) -> Iterator[str]:
    """Results carry a task's stem, so only its folder may change."""
    path = PurePosixPath(named)
    name = f"{path.stem.lstrip('.') or 'task'}.task"
    yield named if _PLAIN_PATH.fullmatch(named) and path.suffix == ".task" else name
    for number in itertools.count(1):
        yield f"restored-{number}/{name}"


def _listed(lacks: tuple[str, ...]) -> str:
    return printable(" and ".join(_LACKING.get(key, key) for key in lacks))


def _toml(saved: SavedConfig) -> str:
    top = {key: value for key, value in saved.keys.items() if key not in (*KINDS, "web")}
    blocks = [["# Restored from a backup.", *_lines(top)]]
    blocks += [["[web]", *_lines(saved.keys["web"])]] if "web" in saved.keys else []
    for kind, place, table in saved.tables():
        lines = [f"[[{kind}]]", *_lines({k: v for k, v in table.items() if k != "regions"})]
        for region in table.get("regions", ()):
            lines += [f"[[{kind}.regions]]", *_lines(region)]
        if lacks := saved.lacking(kind, place):
            remedy = f"## This needs its {_listed(lacks)} again. Add that, and remove the # signs."
            lines = [remedy, *(f"# {line}" for line in lines)]
        blocks.append(lines)
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def _lines(table: Values) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z_]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    """JSON's strings, numbers and switches are TOML's too."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
