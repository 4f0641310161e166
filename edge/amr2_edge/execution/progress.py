"""Where each job of a batch stands."""

from collections.abc import Sequence
from dataclasses import replace

from amr2_edge.execution.planner import Answer
from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import TaskGuess, UnfamiliarGuess
from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import Report
from amr2_shared.classifier import Guess
from amr2_shared.errors import Amr2Error, ImageError


class Progress:
    """Jobs are known by their index. Each is open, or has answers, or has an error."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.answers: list[list[Answer]] = [[] for _ in jobs]
        self.errors: dict[int, Amr2Error] = {
            i: job.error for i, job in enumerate(jobs) if job.error
        }
        self.open = set(range(len(jobs))) - self.errors.keys()
        self.improvable: set[int] = set()
        """Jobs that may get another look once they have an answer."""
        self.has_begun = not self.open
        """Whether the batch is sure to get somewhere: a job is closed or runs on the edge."""
        self._overdue: set[int] = set()

    def close(self, index: int, overdue: bool, error: Amr2Error | None) -> None:
        self.open.remove(index)
        self.has_begun = True
        if overdue:
            self._overdue.add(index)
        if error:
            self.errors[index] = error

    def plannable(self) -> set[int]:
        return self.open | (self.improvable - self.errors.keys())

    def conclude(self, report: Report, labels: Sequence[str]) -> None:
        """Put every job in the report, as finished or as carried."""
        for index, job in enumerate(self.jobs):
            if index in self.open:
                report.carried.append(job)
                continue
            result = Result(
                job.source,
                late=job.late or index in self._overdue,
                source_name=job.source_name,
                task=job.heads.name if job.heads else None,
                taken=job.header.taken,
                taken_at=job.taken_at,
                region=job.region,
                offset=job.offset_s,
            )
            if error := self.errors.get(index):
                job.error = error if isinstance(error, ImageError) else None
                result = replace(result, error=str(error))
            else:
                model, device, guess = max(
                    self.answers[index], key=lambda each: each.model.accuracy
                )
                report.expected_right += model.accuracy
                report.is_assumed |= bool(job.heads and job.heads.is_assumed(model))
                own = guess.label if isinstance(guess, TaskGuess) else None
                result = replace(
                    result,
                    class_id=guess.class_id if own is None else None,
                    label=own or (job.heads.classes if job.heads else labels)[guess.class_id],
                    confidence=round(guess.confidence, 4),
                    model=model.name,
                    device=device,
                    seen_by=tuple(each.model.name for each in self.answers[index]),
                    unfamiliar=isinstance(guess, UnfamiliarGuess),
                    likeness=guess.likeness if isinstance(guess, TaskGuess) else None,
                    probabilities=_probabilities(job, guess),
                    findings=_findings(job, guess),
                )
            report.finished.append((job, result))


def _findings(job: Job, guess: Guess) -> Findings | None:
    found = guess.findings if isinstance(guess, TaskGuess) else None
    return found and found.within(job.box)


def _probabilities(job: Job, guess: Guess) -> dict[str, float] | None:
    if not (job.heads and isinstance(guess, TaskGuess) and guess.probabilities):
        return None
    pairs = zip(job.heads.classes, guess.probabilities, strict=True)
    return {label: round(probability, 4) for label, probability in pairs}
