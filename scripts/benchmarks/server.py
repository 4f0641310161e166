"""Our server against the paper's way, LitServe, and a bare decode-and-invoke loop.

All are measured in turn, several times over, on the same photos and cores; the clients share those
cores too. The loop and LitServe each get the better of two layouts: an interpreter for each core,
or one with a thread for each core.
"""

import contextlib
import functools
import itertools
import os
import queue
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
from urllib3 import encode_multipart_formdata

from amr2_edge.cli.printing import print_table
from amr2_edge.lanes.client import Client
from amr2_edge.sources.labelled import load_examples
from amr2_models.cache import cache_dir
from amr2_models.loading import resolve
from amr2_shared.cores import usable_cores
from harness.processes import Server
from scripts.benchmarks.common import Targets, reference, rival, scratch

ROUNDS, SECONDS = 12, 1.0
Ask = Callable[[bytes], object]


def over_http(url: str, as_form: bool = False) -> Ask:
    """A bare socket for each client thread: whatever the clients spend is lost to the server."""
    address, own = ("127.0.0.1", urlsplit(url).port), threading.local()

    @functools.cache
    def request(data: bytes) -> bytes:
        body, kind = (
            encode_multipart_formdata({"image": ("a", data)}) if as_form else (data, "image/jpeg")
        )
        head = f"POST /v1/classify HTTP/1.1\r\nHost: x\r\nContent-Type: {kind}\r\n"
        return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body

    def ask(data: bytes) -> None:
        if not hasattr(own, "socket"):
            own.socket = socket.create_connection(address)
            own.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        own.socket.sendall(request(data))
        reply = b""
        while not reply.rstrip().endswith(b"}"):
            reply += (part := own.socket.recv(2**16))
            assert part, reply
        assert reply.startswith(b"HTTP/1.1 200") and b'"class_id"' in reply, reply
        if b"connection: close" in reply.lower():
            own.socket.close()
            del own.socket

    return ask


def bare_loop(interpreters: int, threads: int) -> Ask:
    idle = queue.SimpleQueue()
    for _ in range(interpreters):
        idle.put(resolve("resnet50").load(threads))

    def ask(data: bytes) -> None:
        classifier = idle.get()
        classifier.classify(data)
        idle.put(classifier)

    return ask


def load(ask: Ask, photos: list[bytes], clients: int, seconds: float) -> tuple[float, list[float]]:
    """Images a second, and each request's latency."""
    feed, started = itertools.cycle(photos), time.perf_counter()

    def client(_: int) -> list[float]:
        latencies = []
        while (sent := time.perf_counter()) < started + seconds:
            ask(next(feed))
            latencies.append(time.perf_counter() - sent)
        return latencies

    with ThreadPoolExecutor(clients) as pool:
        latencies = [each for series in pool.map(client, range(clients)) for each in series]
    return len(latencies) / (time.perf_counter() - started), latencies


def top1(url: str) -> float:
    examples = load_examples(reference() / "imagenet/labels.csv", resolve("resnet50").load().labels)
    with contextlib.closing(Client(url)) as client:
        answers = [client.classify(each.path.read_bytes(), "resnet50", 60) for each in examples]
    return np.mean([a.class_id == e.class_id for a, e in zip(answers, examples, strict=True)])


def main() -> None:
    # A cache of its own, since an int8 build takes the place of the default one.
    os.environ["AMR2_CACHE_DIR"] = str(cache_dir() / "int8")
    resolve("resnet50", reference() / "photos")
    photos = [path.read_bytes() for path in sorted((reference() / "photos").iterdir())]
    cores, targets = usable_cores(), Targets()
    rates, latencies = defaultdict(list), defaultdict(list)
    with scratch() as folder, contextlib.ExitStack() as stack:
        ours = stack.enter_context(Server(folder)).url
        contenders = {
            "ours": over_http(ours),
            "paper": over_http(stack.enter_context(rival(folder, "paper_server"))),
        }
        for layout in ((cores, 1), (1, cores)):
            url = stack.enter_context(rival(folder, "litserve_server", *layout))
            contenders["LitServe {}×{}".format(*layout)] = over_http(url, as_form=True)
            contenders["bare loop {}×{}".format(*layout)] = bare_loop(*layout)
        for ask in contenders.values():
            load(ask, photos, 1, 1.5)
        for turn, clients, (name, ask) in itertools.product(
            range(ROUNDS), (1, 8), contenders.items()
        ):
            start = turn * len(photos) // ROUNDS
            rate, times = load(ask, photos[start:] + photos[:start], clients, SECONDS)
            rates[clients, name].append(rate)
            latencies[clients, name] += times
        as_float = stack.enter_context(Server(folder, runtime="tensorflow")).url
        scores = top1(ours), top1(as_float)
        print("top-1: int8 {:.4f}, float {:.4f}".format(*scores))
        targets.at_most("points of top-1 lost to int8", 100 * (scores[1] - scores[0]), 1)

    means = {key: np.mean(series) for key, series in rates.items()}
    print_table(
        ("clients>", "server", "images/s>", "p50 ms>", "p99 ms>"),
        (
            (*key, f"{rate:.1f}", *(1000 * np.percentile(latencies[key], (50, 99))).round(1))
            for key, rate in means.items()
        ),
    )
    for clients, (other, target) in itertools.product(
        (1, 8), {"paper": 8, "LitServe": 1, "bare loop": 0.85}.items()
    ):
        best = max(
            rate for (n, name), rate in means.items() if n == clients and name.startswith(other)
        )
        targets.at_least(
            f"ours over {other}, {clients} at once", means[clients, "ours"] / best, target
        )
    targets.exit()


if __name__ == "__main__":
    main()
