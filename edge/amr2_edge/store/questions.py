"""The review's questions, in ``review/``. More come by themselves, so a damaged one is dropped."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from amr2_edge.records.identity import ViewId
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_shared.errors import StoreError, reason

FOLDER = "review"


class StoredQuestion(BaseModel):
    id: Annotated[str, Field(pattern=r"^[0-9a-f]+$")]
    lineage: str
    view: ViewId
    guess: str
    reason: Literal["both unsure", "unsure", "unfamiliar", "new", "blind"]
    time: float
    count: int
    closed_at: float | None


class StoredQuestions(BaseModel):
    version: Literal[1] = 1
    questions: list[StoredQuestion]


def index_of(state_dir: Path) -> Path:
    return state_dir / FOLDER / "questions.json"


def load(state_dir: Path) -> list[tuple[StoredQuestion, bytes]]:
    """Each with its picture. Raises StoreError."""
    stored, found = read_json(index_of(state_dir), StoredQuestions), []
    for each in stored.questions if stored else ():
        with contextlib.suppress(OSError):
            found.append((each, (state_dir / FOLDER / f"{each.id}.jpeg").read_bytes()))
    return found


def save(state_dir: Path, questions: list[StoredQuestion], pictures: Mapping[str, bytes]) -> None:
    """A picture is written only once. Raises StoreError."""
    folder = state_dir / FOLDER
    try:
        folder.mkdir(exist_ok=True)
        present = {path.stem: path for path in folder.glob("*.jpeg")}
        for name in pictures.keys() - present.keys():
            (folder / f"{name}.jpeg").write_bytes(pictures[name])
        write_json(index_of(state_dir), StoredQuestions(questions=questions))
        for name in present.keys() - pictures.keys():
            present[name].unlink()
    except OSError as error:
        raise StoreError(f"cannot write in {folder} ({reason(error)}); check its disk") from None
