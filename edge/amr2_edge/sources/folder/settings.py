"""A ``[[sources]]`` table of type ``folder``."""

import itertools
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, ValidationInfo, model_validator

from amr2_edge.records.on_page import Number, Text, name_mark
from amr2_edge.sources.base import CONFIRM, Source, SourceContext, SourceTable
from amr2_edge.sources.exclusions import Exclusions
from amr2_edge.sources.files import find_images, job_for
from amr2_edge.sources.folder.aftercare import Place
from amr2_edge.sources.folder.source import FolderSource
from amr2_edge.store.destination import Destination
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import SourceError, reason
from amr2_shared.files import is_writable
from amr2_shared.settings import Count, Name, Positive, RelativePath

_IF_NO_CONFIRM = "Leave it empty for {default}, or for one if the photos are far apart in time."


def as_in_results(path: Path, config_folder: Path) -> str:
    """A spelling that stays the same wherever amr2 is started, and if the whole folder moves."""
    path, base = Path(os.path.abspath(path)), os.path.abspath(config_folder)
    return str(path.relative_to(base) if path.is_relative_to(base) else path)


class FolderSettings(SourceTable):
    type: Literal["folder"]
    name: Annotated[Name | None, name_mark("trail camera")] = None
    path: Annotated[
        RelativePath,
        Text(
            "Folder",
            "It must lie under {roots}. Its files are only read.",
            remedy="Type the folder's full path.",
            longest=1000,
        ),
    ]
    after: Literal["keep", "move", "delete"] = "keep"
    move_to: RelativePath | None = None
    grace: Positive = 10.0
    settle: Annotated[float, Field(ge=0, strict=True)] = 1.0
    exclude: list[str] = Field(default_factory=list)
    visit_gap: Annotated[
        Positive | None,
        Number(
            "Seconds between two visits",
            "For a trail camera: photos that are closer than this get one answer. "
            "Leave it empty otherwise.",
            remedy="Give the gap between visits as a number of seconds above 0.",
            least=0.001,
            place=2,
        ),
    ] = None
    nothing: str | list[str] = Field(default_factory=list)
    expect_every: Annotated[
        Positive | None,
        Number(
            "Seconds between two pictures",
            "For a camera that uploads at regular times: it counts as offline once it has missed "
            "three. Leave it empty if pictures come only when something happens.",
            least=1,
            most=10**7,
            place=2,
        ),
    ] = None
    confirm: Annotated[Count, replace(CONFIRM, help=_IF_NO_CONFIRM)] = 3
    _shown_as: str = PrivateAttr("")

    @model_validator(mode="wrap")
    @classmethod
    def _check(
        cls, table: Any, read: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        self = read(table)
        if (self.after == "move") != (self.move_to is not None):
            raise ValueError('after = "move" and move_to go together; give both or neither')
        if self.move_to and os.path.abspath(self.move_to) == os.path.abspath(self.path):
            raise ValueError("move_to is the watched folder itself; name another")
        for pattern in self.exclude:
            if not pattern.strip("./\\ ") or ".." in pattern.split("/"):
                raise ValueError(
                    f"exclude has '{pattern}', which names nothing in the folder; "
                    'give names or patterns, such as "thumbnails" or "*/old/*"'
                )
        base = (info.context or {}).get("folder", Path())
        self._shown_as = self._shown_as or as_in_results(self.path, base)
        return self

    @property
    def title(self) -> str:
        return self.name or self._shown_as

    def watching(self, task: Path | None) -> Watching:
        nothing = (self.nothing,) if isinstance(self.nothing, str) else tuple(self.nothing)
        return replace(super().watching(task), visit_gap_s=self.visit_gap, nothing=nothing)

    def exclusions(self) -> Exclusions:
        """A pattern may also begin with the folder's own path, as results spell it or in full."""
        roots = (f"{self._shown_as}/", f"{os.path.abspath(self.path)}/")
        below = [
            "/" + pattern.removeprefix(root)
            for pattern in self.exclude
            for root in roots
            if pattern.startswith(root)
        ]
        return Exclusions([*self.exclude, *below])

    @property
    def place(self) -> Place:
        return Place(self.path, self._shown_as, self.after, self.move_to)

    def open(self, surroundings: SourceContext) -> Source:
        return FolderSource(
            *(self.title, self.place, self.grace, surroundings, self.settle, self.exclusions()),
            expect_every_s=self.expect_every,
        )

    def sample(self) -> bytes | None:
        if not os.path.lexists(self.path) and self.path.parent.is_dir() and is_writable(self.path):
            return None  # the daemon creates it
        if not (self.path.is_dir() and os.access(self.path, os.R_OK | os.X_OK)):
            raise SourceError(
                f"cannot read the folder {self.path}; create or mount it, and let this user in"
            )
        for folder in (self.path, self.move_to or self.path) if self.after != "keep" else ():
            if not is_writable(folder):
                raise SourceError(
                    f"cannot {self.after} files, for {folder} is not writable; let this user write"
                )
        try:
            if self.move_to:
                Destination(self.move_to).check(may_be_empty=self.move_to.is_relative_to(self.path))
        except OSError as error:
            raise SourceError(f"cannot move files ({reason(error)})") from None
        for path in itertools.islice(find_images([self.path], exclusions=self.exclusions()), 20):
            if not (job := job_for(path)).error:
                return job.read()
        return None
