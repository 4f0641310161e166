"""From a published checkpoint to the one file that a server needs."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sentencepiece import SentencePieceProcessor

from amr2_models import cache
from amr2_models.siglip.int8 import Tensors, quantized
from amr2_models.siglip.layers import PICTURES, TEXT, layer_names
from amr2_models.siglip.pictures import PATCHES
from amr2_models.siglip.text import TOKEN_TABLE, TOKENIZER
from amr2_models.siglip.weights import Weights, write
from amr2_shared.errors import UnusableModelError, reason

_USUAL_HEADS = 12


class Checkpoint(NamedTuple):
    """The files of a model as Hugging Face's ``transformers`` saves it."""

    weights: Path
    tokenizer: Path
    config: Path


def convert(checkpoint: Checkpoint, target: Path, int8: bool) -> None:
    source, notes = Weights(checkpoint.weights), _heads(checkpoint.config)
    _check(source, checkpoint.tokenizer)
    replaced = quantized(source, int(notes["picture_heads"])) if int8 else iter(())
    with cache.storing(target) as file:
        write(file, _tensors(source, replaced, checkpoint.tokenizer), notes)


def _check(source: Weights, tokenizer: Path) -> None:
    """What would otherwise fail only in a running server."""
    if len(source.shape(f"{PATCHES}.weight")) != 4 or not layer_names(source, TEXT):
        raise UnusableModelError(
            f"{source.path} is of another kind; use a SigLIP 2 model of a fixed resolution"
        )
    try:
        words = SentencePieceProcessor(model_proto=tokenizer.read_bytes()).vocab_size()
    except RuntimeError:
        words = 0
    if not 0 < words <= source.shape(TOKEN_TABLE)[0]:
        raise UnusableModelError(f"{tokenizer} is not this model's tokenizer; copy it again")


def _tensors(source: Weights, replaced: Tensors, tokenizer: Path) -> Tensors:
    done = set()
    for name, tensor in replaced:
        done.add(name)
        yield name, tensor
    for name in (*source.names(PICTURES), *source.names(TEXT)):
        dtype = np.float16 if name == TOKEN_TABLE else np.float32
        if name not in done:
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
