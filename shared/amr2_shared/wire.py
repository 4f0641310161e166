"""What travels between an edge and a server on the ``/v1`` routes."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, FiniteFloat

from amr2_shared.calibration import Calibration

DEFAULT_PORT = 8500
REMAINING_HEADER = "X-Amr2-Remaining-Ms"
"""How long the client will still wait for this answer."""
CLIENT_HEADER = "X-Amr2-Client"
"""Tells apart clients that share an address, for fair queueing."""
MOST_TEXTS = 16
"""In one request."""

Probability = Annotated[float, Field(ge=0, le=1)]


class Candidate(BaseModel):
    """A class and the model's probability for it."""

    class_id: Annotated[int, Field(ge=0, strict=True)]
    label: str
    confidence: Probability


class Timings(BaseModel):
    """Where the server's time went, in seconds."""

    queue_s: float = 0.0
    resize_s: float = 0.0
    """Decoding included."""
    inference_s: float = 0.0


class Classification(Candidate):
    """The answer of ``POST /v1/classify``."""

    model: str
    timings: Timings = Timings()
    top: list[Candidate] | None = None
    """With ``?top=N``: the N likeliest classes, the winner first."""


class BlockInfo(BaseModel):
    kind: Literal["mean", "deviation", "grid"]
    level: Annotated[int, Field(ge=0, le=15)]
    size: Annotated[int, Field(ge=1)]


class FeatureReply(BaseModel):
    """The answer of ``POST /v1/features``."""

    model: str
    features_id: str
    blocks: Annotated[list[BlockInfo], Field(min_length=1)]
    values: str
    """In base64, a signed byte for each value. Scale each block to length 1."""
    timings: Timings = Timings()


class CellReply(BaseModel):
    """The answer of ``POST /v1/cells``."""

    model: str
    cells_id: str
    values: str
    """In base64, as ``Cells.packed`` gives them."""
    timings: Timings = Timings()


class TextRequest(BaseModel):
    """The body of ``POST /v1/text``."""

    texts: Annotated[list[str], Field(min_length=1, max_length=MOST_TEXTS)]


class TextReply(BaseModel):
    """The answer of ``POST /v1/text``."""

    model: str
    features_id: str
    vectors: list[list[FiniteFloat]]
    """One of length 1 for each text. It compares with the first block of a picture's features."""
    timings: Timings = Timings()


ASSUMED_ON_THE_EDGE, ASSUMED_ON_A_SERVER = 0.5, 0.75
"""The accuracy of a user's own model until one is set or measured. It only orders the models,
and a server's is there to be the better one."""


class ModelInfo(BaseModel):
    """A model as the scheduler sees it."""

    name: Annotated[str, Field(min_length=1)]
    accuracy: Probability
    input_size: Annotated[int, Field(ge=1, le=8192)]
    label_set: str
    calibration: Calibration | None = None
    features_id: str | None = None
    """Names what ``/v1/features`` gives; it changes with the model's file. None: it gives none."""
    runtime: str | None = None
    """What runs it on a server."""
    classifies: bool = True
    """False for a model with no classes of its own, which serves only tasks."""
    knows_words: bool = False
    """Whether ``/v1/text`` takes it."""
    cells_id: str | None = None
    """Names its cells, as ``features_id`` names its features. None: it gives none."""
    fixed_side: Annotated[int, Field(ge=1, le=8192)] | None = None
    """The one size of its cells, if it cannot be resized."""
    base: Annotated["ModelInfo | None", Field(exclude=True)] = None
    """For a model at a size, the model itself; see ``sizes.py``. It never travels."""

    @property
    def is_assumed(self) -> bool:
        """Whether nobody has set or measured its accuracy."""
        return not self.calibration and self.accuracy in (ASSUMED_ON_THE_EDGE, ASSUMED_ON_A_SERVER)


class Cores(BaseModel):
    """Where a process works, so that an edge can tell whether a server competes with it."""

    machine: str
    """Equal for all processes under one running kernel, in containers too."""
    ids: list[int]
    """The cores that it may use. None are listed if its models run elsewhere, as on a GPU."""
    quotas: dict[str, float] = {}
    """The limits, in cores, of the control groups that it is in, by the groups' ids."""


class ModelList(BaseModel):
    """The answer of ``GET /v1/models``; the first model is the default.

    Earlier edges cannot use models that do not classify, so those are listed only with
    ``?all=true``, or if there are no others.
    """

    models: Annotated[list[ModelInfo], Field(min_length=1)]
    cores: Cores | None = None


class LabelList(BaseModel):
    """The answer of ``GET /v1/labels``, in the order of the class ids."""

    labels: list[str]


class Failure(BaseModel):
    """The body of every error."""

    error: str
    retry_after_s: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """``Retry-After`` without the rounding to whole seconds."""
