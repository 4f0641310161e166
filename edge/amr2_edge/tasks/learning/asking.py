"""A learner's requests to one model of a server."""

from collections.abc import Callable

from amr2_edge.records.job import PackedFeatures
from amr2_edge.tasks.backbones import patiently
from amr2_edge.tasks.learning import pool as pools
from amr2_edge.tasks.learning.archive import DamagedError
from amr2_edge.tasks.learning.course import Course, Offer
from amr2_edge.tasks.learning.pool import Seen
from amr2_edge.tasks.learning.spare_time import LIMIT_S, NoRoom, SpareTime, Withdrawn
from amr2_edge.tasks.task import Task
from amr2_shared.errors import ServerError
from amr2_shared.features import Features

_STARVED_AFTER = 5


class Asking:
    """It asks in spare time. One that ``insists`` stops waiting for that once there was none.

    That is for a model that does not know the task. The edge may be overloaded for the very reason
    that this model gets no work, and then no spare time would ever come.
    """

    def __init__(
        self,
        offer: Offer,
        spare_time: SpareTime,
        is_wanted: Callable[[], bool],
        insists: bool = False,
    ) -> None:
        self.offer, self.identity = offer, str(offer.model.features_id)
        self.turned_away = 0
        """How many requests in a row have found no room."""
        self._spare_time, self._is_wanted, self._insists = spare_time, is_wanted, insists

    @property
    def hindrance(self) -> str | None:
        lane, model = self.offer
        if lane.health.is_down or model.name in lane.slow_probes.problems:
            return f"{model.name} on {lane.name} does not answer"
        if self.turned_away >= _STARVED_AFTER:
            return (
                f"the schedule leaves {model.name} on {lane.name} no time; "
                "raise period, or set skip_unchanged"
            )
        return None

    def show_examples(self, task: Task, course: Course) -> None:
        """A task's file has no features of its examples, so the server is asked once for them."""
        folder = course.learnt.folder
        for example in (examples := [*task.examples, *task.unlabelled]):
            try:
                pools.seen_in_example(folder, self.identity, file := example.read())
            except DamagedError:
                pools.keep_for_example(folder, file, self.see(file, is_an_example=True))
        identities = {str(each.model.features_id) for each in course.offers}
        pools.keep_only_examples(folder, identities, (each.read() for each in examples))

    def see(self, file: bytes, is_an_example: bool = False) -> Seen:
        features = self.features(file, is_an_example)
        return Seen(self.identity, PackedFeatures(features.blocks, features.packed()))

    def features(self, file: bytes, is_an_example: bool = True) -> Features:
        """Nothing goes on without the examples, so only a picture can raise NoRoom."""
        (lane, model), may_borrow = self.offer, False
        while self._is_wanted():
            try:
                if self._insists and self.turned_away and not lane.is_being_timed:
                    return patiently(lane.client.features, file, model, LIMIT_S)
                found = self._spare_time.features(lane, model, file, self._is_wanted, may_borrow)
            except ServerError as error:
                raise ServerError(f"{lane.name} fails: {error}") from None
            except NoRoom:
                self.turned_away, may_borrow = self.turned_away + 1, True
                if not is_an_example:
                    raise
            else:
                self.turned_away = 0
                return found
        raise Withdrawn
