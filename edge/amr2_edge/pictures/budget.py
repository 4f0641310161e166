"""Which of the pictures on the disk gives way when their budget is spent.

No event's picture gives way while a routine one is kept. A fifth of the budget stays open to unsure
and varied pictures, because otherwise a daemon with many events could never be taught again.
"""

from collections.abc import Container, Iterable

from amr2_edge.store.pictures import Kept, Kind

_BLOCK_BYTES = 4096
_ENTRY_BYTES = 256  # of the folder itself
# Any kind may fill room that is free. When it runs out, the one furthest over its share gives way.
_SHARES = {Kind.UNSURE: 5, Kind.VARIED: 5, Kind.ROUTINE: 1}
_EVENTS_END_ROUTINE_AT, _EVENTS_GIVE_WAY_AT = 0.7, 0.8  # of the budget


class Budget:
    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = max(0, most_bytes - _BLOCK_BYTES)
        self._ids: dict[Kind, dict[str, None]] = {kind: {} for kind in Kind}  # the oldest first
        self._bytes = dict.fromkeys(Kind, 0)

    def add(self, kept: Kept) -> None:
        self._ids[kept.kind][kept.result_id] = None
        self._bytes[kept.kind] += in_blocks(kept) + _ENTRY_BYTES

    def remove(self, kept: Kept) -> None:
        del self._ids[kept.kind][kept.result_id]
        self._bytes[kept.kind] -= in_blocks(kept) + _ENTRY_BYTES

    def one_too_many(self, spared: Container[str]) -> str | None:
        """The id of the picture that must give way next, if one must."""
        if sum(self._bytes.values()) <= self.most_bytes:
            return None
        return self._oldest([self._kind_to_give_way()], spared) or self.least_valuable(spared)

    def least_valuable(self, spared: Container[str]) -> str | None:
        return self._oldest(reversed(Kind), spared)

    def _oldest(self, kinds: Iterable[Kind], spared: Container[str]) -> str | None:
        return next((id_ for kind in kinds for id_ in self._ids[kind] if id_ not in spared), None)

    def _kind_to_give_way(self) -> Kind:
        of_events = self._bytes[Kind.EVENT] / max(1, self.most_bytes)
        if of_events > _EVENTS_END_ROUTINE_AT and self._ids[Kind.ROUTINE]:
            return Kind.ROUTINE
        if of_events > _EVENTS_GIVE_WAY_AT:
            return Kind.EVENT
        return max(_SHARES, key=lambda kind: self._bytes[kind] / _SHARES[kind])


def in_blocks(kept: Kept) -> int:
    """The bytes that its file takes on the disk."""
    return -(-kept.size_bytes // _BLOCK_BYTES) * _BLOCK_BYTES
