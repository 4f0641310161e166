"""A SigLIP 2 of a few hundred kilobytes that knows three words: red, green and blue.

It has the real architecture, with small random weights but for a few that carry the colour. In the
picture tower three channels hold each patch's redness, greenness and blueness. In the text tower
the three words have those channels, and the first layer's attention averages them over the text.
"""

import io
import json

import numpy as np
import sentencepiece
from safetensors.numpy import save_file

COLOURS = ("red", "green", "blue")
WIDTH, HEADS, DEPTH, PATCH, SIZE, TOKENS = 64, 2, 4, 16, 64, 64
_WORDS = (
    "this is a photo of an the and with on in no door gate car light wall square picture thing "
    "open shut closed empty bright dark mostly something"
)


def tiny_siglip(folder, seed=0):
    """Write the checkpoint into ``folder``, and return its entry for a server's ``models``."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tokenizer.model").write_bytes(tokenizer := _tokenizer())
    towers = {f"{tower}_config": {"num_attention_heads": HEADS} for tower in ("text", "vision")}
    (folder / "config.json").write_text(json.dumps(towers))
    weights = _weights(sentencepiece.SentencePieceProcessor(model_proto=tokenizer), seed)
    save_file({n: w.astype(np.float32) for n, w in weights.items()}, folder / "model.safetensors")
    return {"name": "siglip2", "path": str(folder), "accuracy": 0.9}


def _tokenizer():
    """Other words are spelt out in letters or bytes."""
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter([f"{_WORDS} {' '.join(COLOURS)} jackdaws quiz vex fyb."] * 4),
        model_writer=model,
        model_type="bpe",
        vocab_size=420,
        hard_vocab_limit=False,
        byte_fallback=True,
        pad_id=0,
        eos_id=1,
        bos_id=2,
        unk_id=3,
        pad_piece="<pad>",
        eos_piece="<eos>",
        bos_piece="<bos>",
        num_threads=1,
        minloglevel=2,
    )
    return model.getvalue()


def _weights(tokenizer, seed):
    chance, weights = np.random.default_rng(seed), {}

    def noise(*shape, size=0.02):
        return chance.normal(0, size, shape)

    def linear(name, outputs=WIDTH, inputs=WIDTH):
        weights[f"{name}.weight"], weights[f"{name}.bias"] = noise(outputs, inputs), noise(outputs)

    def norm(name):
        weights[f"{name}.weight"], weights[f"{name}.bias"] = 1 + noise(WIDTH), noise(WIDTH)

    def mlp(name):
        linear(f"{name}.fc1", 2 * WIDTH)
        linear(f"{name}.fc2", WIDTH, 2 * WIDTH)

    for tower in ("vision_model", "text_model"):
        for layer in (f"{tower}.encoder.layers.{number}" for number in range(DEPTH)):
            norm(f"{layer}.layer_norm1")
            norm(f"{layer}.layer_norm2")
            mlp(f"{layer}.mlp")
            for part in ("q", "k", "v", "out"):
                linear(f"{layer}.self_attn.{part}_proj")

    same, tints = np.eye(WIDTH), np.eye(3) - 1 / 3
    colour = np.diag(np.arange(WIDTH) < 3).astype(float)
    kernel = noise(WIDTH, 3, PATCH, PATCH, size=0.01) + noise(WIDTH, 3, 1, 1, size=0.1 / PATCH**2)
    kernel[:3] = 3 * tints[:, :, None, None] / PATCH**2
    weights |= {
        "vision_model.embeddings.patch_embedding.weight": kernel,
        "vision_model.embeddings.patch_embedding.bias": noise(WIDTH, size=0.3),
        "vision_model.embeddings.position_embedding.weight": noise((SIZE // PATCH) ** 2, WIDTH),
        "vision_model.head.probe": noise(1, 1, WIDTH, size=1),
        "vision_model.head.attention.in_proj_weight": np.vstack([noise(2 * WIDTH, WIDTH), same]),
        "vision_model.head.attention.in_proj_bias": noise(3 * WIDTH),
    }
    linear("vision_model.head.attention.out_proj")
    weights["vision_model.head.attention.out_proj.weight"] += same
    norm("vision_model.post_layernorm")
    norm("vision_model.head.layernorm")
    mlp("vision_model.head.mlp")

    table = noise(tokenizer.vocab_size(), WIDTH, size=0.3)
    table[:, :3] = 0
    for word, tint in zip(COLOURS, tints, strict=True):
        (token,) = tokenizer.encode(word)
        table[token, :3] = 10 * tint
    weights["text_model.embeddings.token_embedding.weight"] = table
    weights["text_model.embeddings.position_embedding.weight"] = noise(TOKENS, WIDTH, size=0.005)
    weights["text_model.encoder.layers.0.self_attn.v_proj.weight"][:3] = same[:3]
    weights["text_model.encoder.layers.0.self_attn.v_proj.bias"][:3] = 0
    weights["text_model.encoder.layers.0.layer_norm1.bias"][:3] = 0
    weights["text_model.encoder.layers.0.self_attn.out_proj.weight"] += 12 * colour
    norm("text_model.final_layer_norm")
    linear("text_model.head")
    weights["text_model.head.weight"] += colour
    return weights
