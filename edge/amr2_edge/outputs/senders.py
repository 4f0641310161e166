"""A sender for each output, kept in step with the set-up."""

import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from amr2_edge.outputs.base import OutputTable
from amr2_edge.outputs.sender import Sender
from amr2_edge.records.command import Command
from amr2_edge.records.event import Event, SensorState

_MOST_LEFT = 20


class Senders:
    def __init__(
        self,
        state_dir: Path,
        source_names: Collection[str],
        subjects: Callable[[], Sequence[SensorState]] | None,
    ) -> None:
        self.running: list[Sender] = []
        self.on_command: Callable[[Command], None] = lambda _: None
        self._state_dir, self._source_names, self._subjects = state_dir, source_names, subjects
        self._left: dict[str, Sender] = {}  # by key, in case one comes back
        self._unstored: Sequence[Event] = ()
        self._has_started = False

    @property
    def positions(self) -> dict[str, int | None]:
        return {name: at for sender in self.running for name, at in sender.positions.items()}

    def start(self) -> None:
        self._has_started = True
        for sender in self.running:
            sender.start()

    def stop(self, patience_s: float) -> None:
        give_up_at = time.monotonic() + patience_s
        for sender in self.running:
            sender.stop()
        for sender in self.running:
            sender.join(give_up_at - time.monotonic())

    def use(self, tables: Sequence[OutputTable], has_new_id: bool = False) -> None:
        """One that has changed, or is back, goes on from where it had got to.

        A daemon that ``has_new_id``, from a restore, takes back what it announced under the old.
        """
        before, senders = {sender.key: sender for sender in self.running}, []
        audiences = [table.audience for table in tables]
        for each in self.running:
            if (each.settings.withdraws or has_new_id) and each.settings.audience not in audiences:
                each.withdraw()
        for table in tables:
            sender = before.pop(table.key, None)
            if sender is None or sender.settings != table:
                sender = Sender(
                    *(table, self._state_dir, list(self._source_names), self._subjects),
                    follows=sender or self._left.pop(table.key, None),
                    unstored=lambda: self._unstored,
                    on_command=self.on_command,
                )
                if self._has_started:
                    sender.start()
            senders.append(sender)
        self.running = senders
        for sender in before.values():
            sender.stop()
        if self._has_started:
            self._left = dict(list((self._left | before).items())[-_MOST_LEFT:])

    def before_a_commit(self) -> None:
        """An event must never be in the store and among the unstored ones at once."""
        self._unstored = ()

    def notify(self, unstored: Sequence[Event] = ()) -> None:
        """After a commit; or after one that failed, with the events that must not wait for it."""
        self._unstored = unstored
        for sender in self.running:
            sender.notify()

    def forget_positions(self) -> None:
        for sender in (*self.running, *self._left.values()):
            sender.forget_position()
