"""The models that are taught, and getting their features of many images."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, ParamSpec, Self, TypeVar

from PIL import Image

from amr2_edge.config import ServerSettings
from amr2_edge.lanes.client import Client
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.circumstances import Circumstances, as_seen
from amr2_edge.tasks.copies import NO_RINGS, Rings, rings_of
from amr2_edge.tasks.examples import Example, large_copy, small_copy
from amr2_edge.tasks.feature_cache import cached
from amr2_shared.cells import Cells
from amr2_shared.errors import BusyError, ImageError, ModelError, ServerError
from amr2_shared.features import Features
from amr2_shared.images import as_jpeg, read_header
from amr2_shared.sizes import decode_for
from amr2_shared.wire import ModelInfo

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")
_LIMIT_S = 60.0
_BUSY_PATIENCE_S = 60.0


class _Backbone(NamedTuple):
    device: str
    model: ModelInfo
    features: Callable[[Image.Image, bytes], Features]
    """Of a picture, which is also given as a file."""


class Backbone(_Backbone):
    """A model on a device. It gives cells if its model has a ``cells_id``."""

    _cells: Callable[[bytes, int], Cells] | None = None

    def with_cells(self, cells: Callable[[bytes, int], Cells]) -> Self:
        self._cells = cells if self.model.cells_id else None
        return self

    def cells(self, file: bytes, side: int) -> Cells:
        """Of an image file. A head for them suits ``at_size(model, side)``."""
        if self._cells is None:
            raise ModelError(f"model {self.model.name} gives no cells; teach another")
        return self._cells(file, side)


@dataclass(frozen=True)
class Seen:
    """An example, after every backbone has looked at it."""

    copy: bytes
    fingerprint: int
    """Of its pixels."""
    features: list[Features]
    rings: Rings = field(default_factory=NO_RINGS.copy)
    """By which its mirrored and rotated copies are found."""
    circumstances: Circumstances = field(default_factory=Circumstances)
    large: bytes = b""
    """The copy that cells are made from, if it was asked for."""


def is_slow(model: ModelInfo) -> bool:
    """A model that serves only tasks may take a second for a picture."""
    return not (model.base or model).classifies


def on_edge(interpreters: Interpreters) -> list[Backbone]:
    def features(name: str, picture: Image.Image, _file: bytes) -> Features:
        return interpreters.features(name, picture)

    def cells(name: str, file: bytes, side: int) -> Cells:
        return interpreters.cells(name, decode_for(file, side), side)

    return [
        Backbone(EDGE, m, partial(features, m.name)).with_cells(partial(cells, m.name))
        for m in interpreters.models
    ]


def on_server(server: ServerSettings, client: Client) -> list[Backbone]:
    """None from a server that gives no features. Raises ServerError if it does not answer."""
    with naming(client):
        offered = {model.name: model for model in client.models(_LIMIT_S)}
        if missing := [name for name in server.models if name not in offered]:
            raise ServerError(f"it has no model {missing[0]}; choose from {', '.join(offered)}")
    return [
        _remote(server.name, client, offered[name])
        for name in server.models or offered
        if offered[name].features_id
    ]


def on_lane(lane: RemoteLane) -> list[Backbone]:
    """The models of a server that is in use already."""
    return [_remote(lane.name, lane.client, model) for model in lane.own_models]


def _remote(device: str, client: Client, model: ModelInfo) -> Backbone:
    def cells(file: bytes, side: int) -> Cells:
        with naming(client):
            return patiently(client.cells, file, model, side, _LIMIT_S)

    return Backbone(device, model, partial(_ask, client, model)).with_cells(cells)


def any_features(backbone: Backbone) -> Features:
    """Those of a blank picture, which show what shape they have."""
    picture = Image.new("RGB", (32, 32), "grey")
    return backbone.features(picture, as_jpeg(picture))


def look_at(
    examples: Iterable[Example], backbones: Sequence[Backbone], threads: int, large: bool = False
) -> Iterator[Seen | ImageError]:
    """In order. With ``large``, each is decoded a second time, for its large copy."""

    def look(example: Example) -> Seen | ImageError:
        try:
            picture, copy = small_copy(data := example.read())
            circumstances = as_seen(picture, read_header(data).taken)
            features = [backbone.features(picture, copy) for backbone in backbones]
            larger = (
                large_copy(example.largest() if example.read_large else data, copy)
                if large
                else b""
            )
        except ImageError as error:
            return error.with_traceback(None)
        return Seen(
            copy, hash(picture.tobytes()), features, rings_of(picture), circumstances, larger
        )

    return in_order(look, examples, threads)


def in_order(
    work: Callable[[U], T], items: Iterable[U], threads: int, ahead: int = 4
) -> Iterator[T]:
    """Each thread works at most ``ahead`` items ahead, so that only a few are in memory at once."""
    pool = ThreadPoolExecutor(threads, "teaching")
    under_way: deque[Future[T]] = deque()
    try:
        for item in items:
            under_way.append(pool.submit(work, item))
            if len(under_way) > ahead * threads:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def patiently(request: Callable[P, T], *args: P.args, **options: P.kwargs) -> T:
    """Ask again while the server is busy, for a while."""
    give_up_at = time.monotonic() + _BUSY_PATIENCE_S
    while True:
        try:
            return request(*args, **options)
        except BusyError as error:
            if time.monotonic() > give_up_at:
                raise
            time.sleep(min(max(error.retry_after_s, 0.02), 1.0))


def _ask(client: Client, model: ModelInfo, _picture: Image.Image, file: bytes) -> Features:
    def ask() -> Features:
        return patiently(client.features, file, model, _LIMIT_S)

    with naming(client):
        return cached(str(model.features_id), file, ask) if is_slow(model) else ask()


@contextlib.contextmanager
def naming(client: Client) -> Iterator[None]:
    try:
        yield
    except ServerError as error:
        raise ServerError(
            f"server {client.url}: {error}. Nothing was saved; teach again, with it or without"
        ) from None
