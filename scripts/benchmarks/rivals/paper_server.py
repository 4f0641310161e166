"""The paper's server: Flask, calling Keras ``predict`` for each request. Argument: the port."""

import sys

import numpy as np
from flask import Flask, request

from amr2_models import resnet
from amr2_models.catalogue import lookup
from amr2_shared.labels import IMAGENET
from scripts.benchmarks.rivals.plain import plain_pillow


def main(port: int) -> None:
    entry = lookup("resnet50")
    network, labels, app = resnet.network(entry), resnet.labels(), Flask(__name__)

    @app.post("/v1/classify")
    def classify() -> dict:
        pixels = np.asarray(plain_pillow(request.get_data(), 224)) / 255
        tensor = ((pixels - entry.recipe.mean) / entry.recipe.std).astype(np.float32)
        logits = network.predict(tensor[None], verbose=0)[0]
        best = int(logits.argmax())
        confidence = float(1 / np.exp(logits - logits[best]).sum())
        return {
            "class_id": best,
            "label": labels[best],
            "confidence": confidence,
            "model": entry.name,
        }

    @app.get("/v1/models")
    @app.get("/readyz")
    def models() -> dict:
        info = {"name": entry.name, "accuracy": entry.accuracy, "input_size": 224}
        return {"models": [info | {"label_set": IMAGENET}]}

    app.run("127.0.0.1", port)


if __name__ == "__main__":
    main(int(sys.argv[1]))
