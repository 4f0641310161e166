"""LitServe with our own TFLite file and decoder. Arguments: port, workers, threads."""

import sys

import litserve
from fastapi import Request

from amr2_models.loading import resolve


class Api(litserve.LitAPI):
    def __init__(self, threads: int) -> None:
        super().__init__(api_path="/v1/classify")
        self._threads = threads

    def setup(self, device: str) -> None:
        self._classifier = resolve("resnet50").load(self._threads)

    def decode_request(self, request: Request) -> bytes:
        return request["image"].file.read()

    def predict(self, data: bytes) -> dict:
        class_id, confidence = self._classifier.classify(data)[0]
        return {
            "class_id": class_id,
            "label": self._classifier.labels[class_id],
            "confidence": confidence,
        }


if __name__ == "__main__":
    port, workers, threads = map(int, sys.argv[1:])
    server = litserve.LitServer(
        Api(threads), accelerator="cpu", workers_per_device=workers, healthcheck_path="/readyz"
    )
    server.run(host="127.0.0.1", port=port, log_level="warning", generate_client_file=False)
