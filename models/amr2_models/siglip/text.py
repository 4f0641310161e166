"""The text tower. It runs seldom, so its weights stay on the disk between texts."""

from collections.abc import Sequence

import numpy as np
from sentencepiece import SentencePieceProcessor

from amr2_models.siglip.layers import TEXT, Layers, layer_names
from amr2_models.siglip.weights import Weights
from amr2_shared.errors import UsageError
from amr2_shared.features import Floats32

TOKENIZER = "tokenizer"
TOKEN_TABLE = f"{TEXT}.embeddings.token_embedding.weight"
_POSITIONS = f"{TEXT}.embeddings.position_embedding.weight"
_QUOTED = 60
_LONGEST_TOKEN = 64  # in characters, generously


class TextTower:
    """Any number of threads may use it."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._layers = Layers(weights, int(weights.notes["text_heads"]))
        self._tokenizer = SentencePieceProcessor(model_proto=weights[TOKENIZER].tobytes())
        self._length = weights.shape(_POSITIONS)[0]

    def tokens(self, text: str) -> list[int]:
        """As in training: lower case, an end mark, and padding. No text can spell those two."""
        if not text.strip():
            raise UsageError("a text is empty; say in a few words what the picture shows")
        ids: list[int] = self._tokenizer.encode(text[: _LONGEST_TOKEN * self._length].lower())
        ids.append(self._tokenizer.eos_id())
        if len(ids) > self._length:
            raise UsageError(
                f"the text '{text[:_QUOTED]}{'…' * (len(text) > _QUOTED)}' is too long, for the "
                f"model reads {self._length} tokens, or about {self._length * 3 // 4} English "
                "words; shorten it to one plain phrase"
            )
        return ids + [self._tokenizer.pad_id()] * (self._length - len(ids))

    def embed(self, tokens: Sequence[int]) -> Floats32:
        """A vector of length 1."""
        rows = {token: self._weights.rows(TOKEN_TABLE, token, token + 1) for token in set(tokens)}
        x = np.concatenate([rows[token] for token in tokens]) + self._weights[_POSITIONS]
        *early, last = layer_names(self._weights, TEXT)
        for name in early:
            x = self._layers.encoder(name, x)
        x = self._layers.encoder(last, x, slice(-1, None))
        x = self._layers.linear(f"{TEXT}.head", self._layers.norm(f"{TEXT}.final_layer_norm", x))
        vector: Floats32 = x[0] / np.linalg.norm(x)
        return vector
