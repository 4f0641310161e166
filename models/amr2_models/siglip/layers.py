"""The transformer's layers in NumPy, for what runs seldom: it holds one matrix at a time."""

import itertools
from collections.abc import Callable

import numpy as np

from amr2_models.siglip.weights import Weights
from amr2_shared.features import Floats32

EPSILON = 1e-6
PICTURES, TEXT = "vision_model", "text_model"


def layer_names(weights: Weights, tower: str) -> list[str]:
    names = (f"{tower}.encoder.layers.{number}" for number in itertools.count())
    return list(itertools.takewhile(lambda name: f"{name}.mlp.fc1.bias" in weights, names))


class Layers:
    """Each takes a row for each token. ``watch`` is shown what goes into each named matrix."""

    def __init__(
        self,
        weights: Weights,
        heads: int,
        watch: Callable[[str, Floats32], None] = lambda _name, _rows: None,
    ) -> None:
        self._weights, self._heads, self._watch = weights, heads, watch

    def encoder(self, name: str, x: Floats32, wanted: slice = slice(None)) -> Floats32:
        """One whole layer's output for the ``wanted`` tokens."""
        normed = self.norm(f"{name}.layer_norm1", x)
        x = x[wanted] + self._attention(f"{name}.self_attn", normed[wanted], normed)
        hidden = self.linear(f"{name}.mlp.fc1", self.norm(f"{name}.layer_norm2", x))
        return x + self.linear(f"{name}.mlp.fc2", _gelu(hidden))

    def linear(self, name: str, x: Floats32) -> Floats32:
        self._watch(name, x)
        y: Floats32 = (self._weights[f"{name}.weight"] @ x.T).T + self._weights[f"{name}.bias"]
        return y

    def norm(self, name: str, x: Floats32) -> Floats32:
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + EPSILON)
        y: Floats32 = x * self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]
        return y

    def _attention(self, name: str, asking: Floats32, x: Floats32) -> Floats32:
        queries, keys, values = (
            self.linear(f"{name}.{part}_proj", rows)
            .reshape(len(rows), self._heads, -1)
            .swapaxes(0, 1)
            for part, rows in zip("qkv", (asking, x, x), strict=True)
        )
        scores = queries @ keys.swapaxes(1, 2) * keys.shape[-1] ** -0.5
        shares = np.exp(scores - scores.max(-1, keepdims=True))
        mixed = shares @ values / shares.sum(-1, keepdims=True)
        return self.linear(f"{name}.out_proj", mixed.swapaxes(0, 1).reshape(len(asking), -1))


def _gelu(x: Floats32) -> Floats32:
    y: Floats32 = 0.5 * x * (1 + np.tanh(0.7978845608 * x * (1 + 0.044715 * x * x)))
    return y
