"""Members that today's classes have lost. ``amr2_shared.moved`` puts them back."""

from typing import Any


class OfPipeline:
    """Its questions were set by assigning two attributes."""

    @property
    def watching(self: Any) -> Any:
        from_file = {each.title: each.watching(self._config.task) for each in self._config.sources}
        return self.questions.watching or from_file

    @watching.setter
    def watching(self: Any, watching: Any) -> None:
        self.take_up(self.questions._replace(watching=watching))

    @property
    def tasks(self: Any) -> Any:
        return self.questions.tasks

    @tasks.setter
    def tasks(self: Any, tasks: Any) -> None:
        self.take_up(self.questions._replace(watching=self.watching, tasks=tasks))

    @property
    def latest(self: Any) -> Any:
        from amr2_edge.records.job import Job

        return {frame.source_name: Job.for_frame(frame) for frame in self.newest.values()}
