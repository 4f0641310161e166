"""How a configuration names a model: by its catalogue name, or as a file of the user's own."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from amr2_models.catalogue import embedders, lookup
from amr2_shared.errors import UsageError
from amr2_shared.preprocessing import Recipe
from amr2_shared.settings import RelativePath, Share

_ONLY_FOR_FILES = {"labels", *Recipe.model_fields}


class ModelChoice(Recipe):
    """One entry of ``models``. A plain string stands for ``name``, or for ``path`` if it is one."""

    name: Annotated[str, Field(min_length=1)] | None = None
    path: RelativePath | None = None
    labels: RelativePath | None = None
    accuracy: Share | None = None

    @property
    def title(self) -> str:
        return self.name or (self.path.absolute().stem if self.path else "")

    @model_validator(mode="before")
    @classmethod
    def _from_string(cls, entry: Any) -> Any:
        if isinstance(entry, str):
            is_path = entry.lower().endswith(".tflite") or "/" in entry
            return {"path" if is_path else "name": entry}
        return entry

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.path is None:
            if self.name is None:
                raise ValueError("give a catalogue model's name, or the path of a .tflite file")
            if self.name not in embedders():
                lookup(self.name)
            if stray := sorted(self.model_fields_set & _ONLY_FOR_FILES):
                raise ValueError(f"'{stray[0]}' applies only to a model with a path; remove it")
        return self


def _distinct(choices: tuple[ModelChoice, ...]) -> tuple[ModelChoice, ...]:
    choices = tuple(dict.fromkeys(choices))
    titles = [choice.title for choice in choices]
    if not choices:
        raise ValueError("the list is empty; name at least one model, or remove the key")
    if repeated := [title for title in titles if titles.count(title) > 1]:
        raise ValueError(f"two models are called '{repeated[0]}'; give each its own name")
    return choices


ModelChoices = Annotated[tuple[ModelChoice, ...], AfterValidator(_distinct)]


def with_labels(choices: tuple[ModelChoice, ...], labels: Path) -> tuple[ModelChoice, ...]:
    """``--labels`` names the classes of every model that is a file."""
    if not any(choice.path for choice in choices):
        raise UsageError("--labels goes with a model file; add --model FILE.tflite")
    return tuple(c.model_copy(update={"labels": labels}) if c.path else c for c in choices)
