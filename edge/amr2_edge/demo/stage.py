"""What the demo needs before it starts: photos, models and a server."""

import contextlib
import importlib.util
import os
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from amr2_edge.lanes.client import Client
from amr2_edge.sources.files import find_images, read_file
from amr2_models.catalogue import EDGE_DEFAULTS, SERVER_DEFAULT
from amr2_models.loading import resolve
from amr2_shared.errors import (
    Amr2Error,
    DownloadError,
    ImageError,
    ServerError,
    UsageError,
    how_to_install,
)
from amr2_shared.images import as_jpeg, decode

STAND_INS = ("resnet18_96", "resnet18_160")
# Those of scikit-image's photos that are in its wheel and in the public domain or CC0.
_SAMPLES = {
    "cat": "chelsea.png",
    "coffee": "coffee.png",
    "rocket": "rocket.jpg",
    "astronaut": "astronaut.png",
    "camera": "camera.png",
}
_MOST_PHOTOS = 8
_START_PATIENCE_S = 1200  # as in the server's unit, since its first start times the runtimes
_ANSWER_PATIENCE_S = 60.0


def _require(module: str) -> Path:
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None:
        raise UsageError(f"the demo needs {module}; {how_to_install('demo')}")
    return Path(spec.origin).parent


def sample(file: str) -> Path:
    return _require("skimage") / "data" / file


def load_photos(folder: Path | None) -> dict[str, bytes]:
    """A screenful of photos by name, as the JPEG files that a camera would write."""
    if folder is None:
        paths = {name: sample(file) for name, file in _SAMPLES.items()}
    else:
        paths = {path.stem: path for path in find_images([folder])}
    photos = {}
    for name, path in paths.items():
        with contextlib.suppress(ImageError):
            photos[name] = as_jpeg(decode(read_file(path), 480))
        if len(photos) == _MOST_PHOTOS:
            break
    if not photos:
        raise UsageError(f"{folder} has no readable image; name a folder of photos, or none")
    return photos


def edge_models() -> tuple[str, ...]:
    """The MobileNets, or two small ResNets if those cannot be downloaded."""
    try:
        return tuple(resolve(name).name for name in EDGE_DEFAULTS)
    except DownloadError:
        print(f"The MobileNets cannot be downloaded; using {' and '.join(STAND_INS)}.", flush=True)
        return tuple(resolve(name).name for name in STAND_INS)


@contextlib.contextmanager
def local_server(folder: Path, token: str) -> Iterator[str]:
    """A server process on a free loopback port; yields its URL."""
    with server_process(folder, token) as (url, _):
        yield url


@contextlib.contextmanager
def server_process(folder: Path, token: str) -> Iterator[tuple[str, Callable[[], None]]]:
    """As :func:`local_server`, with a function that stops it."""
    _require("gunicorn")
    resolve(SERVER_DEFAULT)
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}", folder / "server.log"
    config = folder / "server.toml"
    config.write_text(f"port = {port}\ninterpreters = 1\n")  # the edge needs a core too
    command = [sys.executable, "-m", "amr2_server", "--config", str(config)]
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=output, env=os.environ | {"AMR2_TOKEN": token}
        )
    try:
        _wait_until_ready(Client(url, token), process, log)
        yield url, process.terminate
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def answer_s(url: str, token: str, photos: Iterable[bytes]) -> float:
    """How long the server usually takes to label one of these photos."""
    seconds = []
    with contextlib.closing(Client(url, token)) as client:
        for photo in photos:
            started = time.perf_counter()
            client.classify(photo, SERVER_DEFAULT, _ANSWER_PATIENCE_S)
            seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def _wait_until_ready(client: Client, process: subprocess.Popen[bytes], log: Path) -> None:
    give_up_at = time.monotonic() + _START_PATIENCE_S
    with contextlib.closing(client):
        while process.poll() is None and time.monotonic() < give_up_at:
            with contextlib.suppress(ServerError):
                client.models(1.0)
                return
            time.sleep(0.1)
    last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
    raise Amr2Error(f"the demo's server did not start ({last_words}); run amr2-server to see why")
