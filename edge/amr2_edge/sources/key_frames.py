"""Decodes as little of a live stream as gives a fresh, whole picture whenever one is due.

While key frames come at least once an interval, a picture that is due waits for the next of them,
and nothing else is decoded. The packets since the last key frame are kept, so if the next one is
late they are decoded after all. No picture is ever built on a packet that was dropped.
"""

import contextlib
from collections import deque
from typing import Any

_JITTER = 1.15  # so that a key frame each second will do for an interval of one second
_LATE = 1.25  # times the longest recent gap
_MOST_KEPT_BYTES = 32 * 2**20
_KEYS_TO_FORGIVE = 30  # which are decoded in full, once one gave no picture by itself
_INTRA = ("I", 1)  # a frame's pict_type, in old and new PyAV


class SparingDecoder:
    def __init__(self, codec: Any, interval_s: float, damage: type[Exception]) -> None:
        """``codec`` is PyAV's codec context, which raises ``damage`` for a bad packet."""
        self._codec = codec
        self._interval_s = interval_s
        self._damage = damage
        self._key_at: float | None = None
        self._gaps_s: deque[float] = deque(maxlen=3)
        self._kept: list[Any] = []
        self._kept_bytes = 0
        self._has_dropped = False
        self._is_wanted = False
        self._whole_keys = 0
        # Joined between two key frames, H.264's decoder waits by itself. Others paint on grey.
        self._awaits_key = codec.name != "h264"

    def feed(self, packet: Any, now: float, is_due: bool, is_urgent: bool = False) -> Any | None:
        """Take the stream's next packet. Returns the newest frame, if one is due and ready.

        One that ``is_urgent`` does not wait for the next key frame.
        """
        if packet.is_keyframe:
            self._begin_group(now)
        self._kept.append(packet)
        self._kept_bytes += packet.size
        # A decoder that reorders frames needs a few more packets before it gives up the key frame.
        self._is_wanted = is_due and (self._is_wanted or packet.is_keyframe)
        if not (self._is_wanted or is_urgent) and self._can_wait(now):
            return None
        frame = self._decode_kept()
        self._is_wanted &= frame is None
        return frame if is_due else None

    def _begin_group(self, now: float) -> None:
        if self._key_at is not None:
            self._gaps_s.append(now - self._key_at)
        self._key_at = now
        if self._is_wanted and self._awaits_key and self._whole_keys >= 2:
            self._whole_keys = -_KEYS_TO_FORGIVE
        self._has_dropped |= bool(self._kept)
        self._kept, self._kept_bytes = [], 0

    def _can_wait(self, now: float) -> bool:
        """Whether a key frame that is a whole picture can be expected soon enough."""
        if self._key_at is None or not self._gaps_s or self._whole_keys < 2:
            return False
        gap_s = max(self._gaps_s)
        return (
            gap_s <= _JITTER * self._interval_s
            and now - self._key_at <= _LATE * gap_s
            and self._kept_bytes <= _MOST_KEPT_BYTES
        )

    def _decode_kept(self) -> Any | None:
        if self._has_dropped:
            self._has_dropped, self._awaits_key = False, True
            if hasattr(self._codec, "flush_buffers"):  # not in PyAV 10
                self._codec.flush_buffers()
        packets, self._kept, self._kept_bytes = self._kept, [], 0
        newest = None
        for packet in packets:
            with contextlib.suppress(self._damage):  # one bad packet is no reason to reconnect
                for frame in self._codec.decode(packet):
                    if frame.key_frame:
                        self._note_key(frame)
                    if not (self._awaits_key or frame.is_corrupt):
                        newest = frame
        return newest

    def _note_key(self, frame: Any) -> None:
        """With "intra refresh", what is called a key frame only begins a whole picture."""
        kind = getattr(frame.pict_type, "name", frame.pict_type)
        self._whole_keys = self._whole_keys + 1 if kind in _INTRA else 0
        self._awaits_key = False
