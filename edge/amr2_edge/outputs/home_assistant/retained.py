"""Which retained messages to write and which to clear, on a topic that others may be using too.

An entity is removed only by the last daemon that has it. For that, its discovery message lists the
ids of the daemons that have it. A daemon that connects writes its own id alone, which drops the id
of an installation that is gone. A running daemon that misses its id then adds it again.

Earlier releases listed no ids. Their entities count as this daemon's own only while it has
announced none under its id and no other daemon is online. There is no I/O or clock here.
"""

from collections.abc import Iterator, Mapping

from amr2_edge.outputs.home_assistant.announcements import Announcement

Payload = str | bytes
# Home Assistant would take an empty message for a state, so it gets time to leave the topic first.
CLEAR_AFTER_S = 2.0


class Retained:
    """What the broker retains for one output, as far as the output has written or heard it."""

    def __init__(self, daemon_id: str) -> None:
        self.entities: dict[str, Announcement] = {}
        """By discovery topic, those of other daemons included."""
        self._id = daemon_id
        self._written: dict[str, Payload | None] = {}
        self._sharers: dict[str, frozenset[str]] = {}
        self._leftovers: dict[str, float | None] = {}  # with the time at which each is cleared
        self._owns_unmarked = True

    def start_again(self) -> None:
        """A new connection may find anything, or nothing, on the broker."""
        self._leftovers |= dict.fromkeys(self._written)
        self.entities, self._written, self._sharers = {}, {}, {}

    def write_again(self, topic: str) -> None:
        if topic in self._written:
            self._written[topic] = None

    def found(self, topic: str) -> None:
        """The broker retains something here, which is cleared unless it is wanted."""
        self._leftovers[topic] = None

    def found_online(self) -> None:
        """The topic was in use when this output connected."""
        self._owns_unmarked = False

    def found_entity(self, topic: str, payload: Payload) -> None:
        """The broker had retained this discovery message before the connection."""
        self.entities[topic] = entity = Announcement.read(payload)
        self._owns_unmarked &= self._id not in entity.daemons
        self.found(topic)

    def heard_entity(self, topic: str, payload: Payload) -> None:
        """Somebody, perhaps this output, has just written or cleared a discovery message."""
        entity = self._note(topic, payload)
        sharers = entity.daemons - {self._id}
        if self._sharers.get(topic) and not sharers:
            self.write_again(topic)  # it may still have the classes of the daemon that has left it
        self._sharers[topic] = sharers

    def changes(
        self,
        entities: Mapping[str, str],
        states: Mapping[str, Payload | None],
        now_s: float,
    ) -> list[tuple[str, Payload]]:
        """The messages that leave just these on the broker. A state of None is left as it is."""
        wanted = {**entities, **states}
        messages: list[tuple[str, Payload]] = []
        for topic, text in entities.items():
            is_listed = topic in self.entities and self._id in self.entities[topic].daemons
            if self._written.get(topic) != text or not is_listed:
                daemons = {self._id, *self._sharers.get(topic, ())}
                messages.append((topic, Announcement.read(text).listing(daemons)))
                self._note(*messages[-1])
        messages += [
            (topic, payload)
            for topic, payload in states.items()
            if payload is not None and self._written.get(topic) != payload
        ]
        unwanted = dict.fromkeys(self._written) | self._leftovers
        self._leftovers = {topic: due for topic, due in unwanted.items() if topic not in wanted}
        self._written = wanted
        return [*messages, *self._leave_entities(), *self.clear_states(now_s)]

    def _leave_entities(self) -> Iterator[tuple[str, Payload]]:
        for topic in sorted(self._leftovers.keys() & self.entities.keys()):
            del self._leftovers[topic]
            entity = self.entities[topic]
            if self._id in entity.daemons or (self._owns_unmarked and not entity.daemons):
                others = entity.daemons - {self._id}
                payload = entity.listing(others) if others else ""
                self._note(topic, payload)
                yield topic, payload

    def clear_states(self, now_s: float) -> Iterator[tuple[str, Payload]]:
        """Those that have been unwanted for long enough, unless an entity still reads them."""
        due = []
        for topic, due_s in self._leftovers.items():
            self._leftovers[topic] = due_s = now_s + CLEAR_AFTER_S if due_s is None else due_s
            if due_s <= now_s:
                due.append(topic)
        in_use = {t for each in self.entities.values() for t in each.topics} if due else set()
        for topic in due:
            del self._leftovers[topic]
            if topic not in in_use and topic not in self.entities:
                yield topic, ""

    def _note(self, topic: str, payload: Payload) -> Announcement:
        self.entities[topic] = entity = Announcement.read(payload)
        if not payload:
            del self.entities[topic]
        return entity
