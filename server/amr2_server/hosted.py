"""What the engine needs of a loaded model. A new kind of model supplies one :class:`Hosted`."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from amr2_server.admission import Gate
from amr2_server.pool import Pool
from amr2_shared.cell_network import CellNetwork
from amr2_shared.features import Features, Floats32
from amr2_shared.preprocessing import Preprocessor
from amr2_shared.wire import ModelInfo


class Looker(Protocol):
    """Turns pictures into features, for one thread at a time. A ``Classifier`` is one."""

    prepare_whole: Preprocessor

    def features(self, tensor: NDArray[Any]) -> Features: ...


class Reader(Protocol):
    """Turns words into vectors that compare with the first block of a picture's features."""

    def tokens(self, text: str) -> Sequence[int]:
        """Raises UsageError for a text that the model cannot take."""

    def embed(self, tokens: Sequence[int]) -> Floats32: ...


class Hosted(NamedTuple):
    info: ModelInfo
    sample: Looker
    """One of the pool's, for what needs no interpreter to itself: labels and preprocessing."""
    pool: Pool[Any]
    reader: Reader | None = None
    gate: Gate | None = None
    """A slow model has a queue of its own, so that no quick request waits behind it."""
    cell_network: CellNetwork | None = None
