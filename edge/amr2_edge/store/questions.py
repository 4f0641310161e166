"""The review's questions and checks. The store of pictures has their pictures, by the same ids."""

import contextlib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import ViewId
from amr2_edge.records.track_record import Check
from amr2_edge.store import register
from amr2_edge.store.kept_twice import read_json, write_json

FOLDER = register.QUESTIONS.top


class StoredQuestion(BaseModel):
    id: Annotated[str, Field(pattern=r"^[0-9a-f]+$")]
    lineage: str
    view: ViewId
    guess: str
    reason: Literal["both unsure", "unsure", "unusual", "unfamiliar", "new", "blind", "check"]
    time: float
    count: int
    closed_at: float | None
    findings: Findings | None = None


class StoredQuestions(BaseModel):
    version: Literal[1] = 1
    questions: list[StoredQuestion]
    checks: tuple[Check, ...] = ()


def index_of(state_dir: Path) -> Path:
    return register.QUESTIONS.path(state_dir)


def load(state_dir: Path) -> StoredQuestions:
    """Raises StoreError."""
    return read_json(index_of(state_dir), StoredQuestions) or StoredQuestions(questions=[])


def earlier_picture(state_dir: Path, question: StoredQuestion) -> bytes | None:
    """An earlier release kept it beside the questions."""
    with contextlib.suppress(OSError):
        return register.QUESTION_PICTURE.path(state_dir, question.id).read_bytes()
    return None


def save(state_dir: Path, questions: list[StoredQuestion], checks: tuple[Check, ...]) -> None:
    """Their pictures must be written first. Raises StoreError."""
    write_json(index_of(state_dir), StoredQuestions(questions=questions, checks=checks))
    register.QUESTION_PICTURE.keep_only(state_dir, ())
