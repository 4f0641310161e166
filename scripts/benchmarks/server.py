"""Our server against bare loops, LitServe, the first release's default and the paper's way.

All are measured in turn, several times over, on the same photos and cores; the clients share those
cores too. The loops and LitServe each get the better of two layouts: an interpreter for each core,
or one with a thread for each core. ``accuracy`` as an argument gives top-1 on each runtime instead.
"""

import contextlib
import functools
import itertools
import os
import queue
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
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
from scripts.benchmarks.common import Targets, has_vnni, reference, rival, scratch
from scripts.benchmarks.rivals.plain import RUNTIMES, resnet50

ROUNDS, SECONDS = 8, 0.7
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


def bare_loop(runtime: str, interpreters: int, threads: int) -> Ask:
    idle = queue.SimpleQueue()
    for classifier in resnet50(runtime, threads, interpreters):
        idle.put(classifier)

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
    with contextlib.closing(Client(url)) as client, ThreadPoolExecutor(4) as pool:
        answers = list(
            pool.map(lambda e: client.classify(e.path.read_bytes(), "resnet50", 60), examples)
        )
    return np.mean([a.class_id == e.class_id for a, e in zip(answers, examples, strict=True)])


def dynamic_build() -> dict[str, str]:
    """The environment of a server whose cache has only what the first release built."""
    env = {"AMR2_CACHE_DIR": str(cache_dir() / "rivals/first-release")}
    program = """if True:
        from amr2_models import cache, catalogue, convert
        entry = catalogue.lookup("resnet50").model_copy(update={"int8": False})
        cache.store(cache.model_path("resnet50_dynamic.tflite"), convert.convert(entry))"""
    if not Path(env["AMR2_CACHE_DIR"], "models").exists():
        subprocess.run(
            [sys.executable, "-c", program], env=os.environ | env, check=True, capture_output=True
        )
    return env


def accuracy(targets: Targets) -> None:
    scores = {}
    for runtime in ("tensorflow", "litert", "openvino"):
        with scratch() as folder, Server(folder, runtime=runtime) as server:
            assert f"runs on {runtime}" in server.log, server.log
            scores[runtime] = 100 * top1(server.url)
    print("top-1:", ", ".join(f"{runtime} {score:.2f}" for runtime, score in scores.items()))
    for runtime in ("litert", "openvino"):
        targets.at_most(
            f"points lost to int8 on {runtime}", scores["tensorflow"] - scores[runtime], 1
        )


def speed(targets: Targets) -> None:
    photos = [path.read_bytes() for path in sorted((reference() / "photos").iterdir())]
    layouts = ((usable_cores(), 1), (1, usable_cores()))
    rates, latencies = defaultdict(list), defaultdict(list)
    with scratch() as folder, contextlib.ExitStack() as stack:
        contenders = {
            "bare loop, {} {}×{}".format(runtime, *layout): bare_loop(runtime, *layout)
            for runtime, layout in itertools.product(RUNTIMES, layouts)
        }
        fastest = max(
            RUNTIMES,
            key=lambda runtime: sum(
                load(ask, photos, 2, 2)[0] for name, ask in contenders.items() if runtime in name
            ),
        )
        for layout in layouts:
            url = stack.enter_context(rival(folder, "litserve_server", *layout, fastest))
            contenders["LitServe, {} {}×{}".format(fastest, *layout)] = over_http(url, as_form=True)
        ours = stack.enter_context(Server(folder))
        print(next(line for line in ours.log.splitlines() if "runs on" in line))
        contenders["ours"] = over_http(ours.url)
        first = stack.enter_context(Server(folder, env=dynamic_build(), runtime="litert"))
        contenders["first release"] = over_http(first.url)
        contenders["paper"] = over_http(stack.enter_context(rival(folder, "paper_server")))
        for ask in contenders.values():
            load(ask, photos, 1, 1)
        for turn, clients, (name, ask) in itertools.product(
            range(ROUNDS), (1, 8), contenders.items()
        ):
            start = turn * len(photos) // ROUNDS
            rate, times = load(ask, photos[start:] + photos[:start], clients, SECONDS)
            rates[clients, name].append(rate)
            latencies[clients, name] += times

    means = {key: np.mean(series) for key, series in rates.items()}
    print_table(
        ("clients>", "server", "images/s>", "p50 ms>", "p99 ms>"),
        (
            (*key, f"{rate:.1f}", *(1000 * np.percentile(latencies[key], (50, 99))).round(1))
            for key, rate in means.items()
        ),
    )
    wanted = {
        "bare loop": 0.9,
        "LitServe": 1.1,
        "first release": None if has_vnni() else 1.8,
        "paper": None,
    }
    for clients, (other, target) in itertools.product((1, 8), wanted.items()):
        best = max((key for key in means if key[0] == clients and other in key[1]), key=means.get)
        spread = np.std(np.divide(rates[clients, "ours"], rates[best]))
        what = f"ours over {other}, {clients} at once (±{spread:.2f} between rounds)"
        ratio = means[clients, "ours"] / means[best]
        targets.at_least(what, ratio, target) if target else print(f"       {what}: {ratio:.3g}")


if __name__ == "__main__":
    (accuracy if "accuracy" in sys.argv else speed)(targets := Targets())
    targets.exit()
