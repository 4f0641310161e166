"""LitServe with our own decoder. Arguments: port, workers, threads, runtime."""

import sys

import litserve
from fastapi import Request

from scripts.benchmarks.rivals.plain import resnet50


class Api(litserve.LitAPI):
    def __init__(self, threads: int, runtime: str) -> None:
        super().__init__(api_path="/v1/classify")
        self._threads, self._runtime = threads, runtime

    def setup(self, device: str) -> None:
        (self._classifier,) = resnet50(self._runtime, self._threads, 1)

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
    port, workers, threads = map(int, sys.argv[1:4])
    server = litserve.LitServer(
        Api(threads, sys.argv[4]),
        accelerator="cpu",
        workers_per_device=workers,
        healthcheck_path="/readyz",
    )
    server.run(host="127.0.0.1", port=port, log_level="warning", generate_client_file=False)
