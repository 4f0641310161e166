"""Validated settings from TOML, with one-line errors that give the file, the key and the remedy."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from amr2_shared.errors import UsageError
from amr2_shared.text import read_text, suggest


def _from_file_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character; remove it")
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"no home folder is known for '{path}'; write the full path") from None


RelativePath = Annotated[Path, AfterValidator(_from_file_folder)]
"""A path that, if relative, starts at the configuration file's folder."""
Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, le=1e9, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Port = Annotated[int, Field(ge=0, le=65535, strict=True)]


class Settings(BaseModel):
    """A table of a configuration file. Unknown keys are refused with the nearest known one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    is_from_page: ClassVar[bool] = False
    """Whether it was filled in on a form, so that its remedies should name no key of a file."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any, info: ValidationInfo) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                problem = f"unknown key '{key}'; {suggest(key, cls.model_fields)}"
                if key in (info.context or {}).get("top_keys", ()):
                    problem = f"'{key}' is no key of this table; move it above all tables"
                raise UsageError(problem, code="unknown_key", key=key)
        return table


S = TypeVar("S", bound=BaseModel)


def _explain(error: Mapping[str, Any]) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            problem = str(context["error"])
        case "missing":
            problem = "missing; add this key"
        case "union_tag_not_found":
            problem = "the key 'type' is missing; add it"
        case "union_tag_invalid":
            known = context["expected_tags"].replace("'", "").split(", ")
            problem = f"unknown type '{context['tag']}'; {suggest(context['tag'], known)}"
        case "string_pattern_mismatch":
            problem = "holds a character that is not allowed there; give a plain name"
        case "model_type" | "model_attributes_type":
            problem = "must be a table of keys and values"
        case "tuple_type" | "list_type":
            problem = "must be a list: write [a, b] for values, or [[name]] above each table"
        case _:
            problem = error["msg"].replace("Input should", "must")
            if not any(secret in key for secret in ("token", "password", "url", "host", "headers")):
                problem += f", got {str(error['input'])[:60]!r}"
    return f"{key.lstrip('.')}: {problem}" if key else problem


def validate(kind: type[S], table: object, origin: object, folder: Path = Path()) -> S:
    """Check ``table`` against ``kind``; ``origin`` names it in the error."""
    try:
        return kind.model_validate(table, context={"folder": folder, "top_keys": kind.model_fields})
    except ValidationError as error:
        raise UsageError(f"{origin}: {_explain(error.errors()[0])}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        remedy = "correct the TOML there (text needs straight quotes; a path with \\ needs '…')"
        raise UsageError(f"{path}: {error}; {remedy}") from None


def load_settings(kind: type[S], path: Path | None, **overrides: object) -> S:
    """Read a TOML file, if there is one. Overrides that are not None replace its keys."""
    table = {} if path is None else read_toml(path)
    table |= {key: value for key, value in overrides.items() if value is not None}
    return validate(kind, table, path or "command line", path.parent if path else Path())
