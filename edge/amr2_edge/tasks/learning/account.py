"""What a task has learnt, as the page and the commands show it."""

from typing import Self

from pydantic import BaseModel, computed_field

from amr2_edge.tasks.learning.journal import Gain, Journal
from amr2_shared.text import counted

IS_OFF = 'none of its sources has "Keep learning" switched on (keep_learning = true)'


class Account(BaseModel):
    task: str
    step: int | None = None
    """The number of what is in use, by which it is undone. None: it is as it was taught."""
    time: float | None = None
    teacher: str | None = None
    model_labelled: int = 0
    """How many pictures the heads in use have learnt from, with the teacher's labels."""
    gains: list[Gain] = []
    remark: str | None = None
    """What has happened since, such as a refit that was not taken."""
    hindrance: str | None = None
    """Why it learns nothing now."""
    waiting: int = 0
    """How many pictures the server is yet to be asked about."""
    is_busy: bool = False
    """It has pictures to ask about, or a refit is coming."""

    @classmethod
    def of(cls, task: str, journal: Journal) -> Self:
        account = cls(task=task, remark=journal.remark)
        for step in journal.steps[-1:]:
            account.step, account.time, account.teacher = step.number, step.time, step.teacher
            account.model_labelled, account.gains = step.pictures, step.gains
        return account

    @computed_field  # type: ignore[prop-decorator]
    @property
    def summary(self) -> str:
        if self.step is None:
            return "has learnt nothing beyond its teaching"
        pictures = counted(self.model_labelled, "model-labelled picture")
        return f"has learnt from {pictures}, with the answers of {self.teacher}"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def details(self) -> list[str]:
        lines = [
            f"{gain.model} gets {gain.after:.0%} of your examples right when they are held out, "
            f"and got {gain.before:.0%} before"
            if gain.is_on_examples
            else f"{gain.model} agrees with the server on {gain.after:.0%} of those pictures, "
            f"and did on {gain.before:.0%} before; its accuracy is not measured"
            for gain in self.gains
        ]
        lines += [self.remark] if self.remark else []
        lines += [f"it is not learning now, because {self.hindrance}"] if self.hindrance else []
        if self.waiting:
            lines.append(f"{counted(self.waiting, 'picture')} to ask the server about")
        return lines
