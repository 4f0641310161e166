"""From a published checkpoint to the one file that a server needs."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from amr2_models import cache
from amr2_models.siglip.layers import PICTURES, TEXT
from amr2_models.siglip.text import TOKEN_TABLE, TOKENIZER
from amr2_models.siglip.weights import Weights, write
from amr2_shared.errors import UnusableModelError, reason

_USUAL_HEADS = 12


class Checkpoint(NamedTuple):
    """The files of a model as Hugging Face's ``transformers`` saves it."""

    weights: Path
    tokenizer: Path
    config: Path


def convert(checkpoint: Checkpoint, target: Path) -> None:
    source, notes = Weights(checkpoint.weights), _heads(checkpoint.config)
    with cache.storing(target) as file:
        write(file, _tensors(source, checkpoint.tokenizer), notes)


def _tensors(source: Weights, tokenizer: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    for name in [*source.names(PICTURES), *source.names(TEXT)]:
        dtype = np.float16 if name == TOKEN_TABLE else np.float32
        yield from ((name, piece.astype(dtype)) for piece in source.pieces(name))
    yield TOKENIZER, np.fromfile(tokenizer, np.uint8)


def _heads(config: Path) -> dict[str, str]:
    """All else is told by the tensors' shapes."""
    try:
        tables = json.loads(config.read_bytes())
        return {
            note: str(int(tables.get(table, {}).get("num_attention_heads", _USUAL_HEADS)))
            for note, table in (("picture_heads", "vision_config"), ("text_heads", "text_config"))
        }
    except (ValueError, AttributeError, TypeError) as error:
        raise UnusableModelError(
            f"{config} is not a model's configuration ({reason(error)}); copy it again"
        ) from None
