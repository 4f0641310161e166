"""What a daemon writes for each result of a camera with 40 regions, by the kernel's count.

The temporary folder must be on a disk: set TMPDIR if /tmp is in memory.
"""

import contextlib
import io
import itertools
import sys
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from amr2_edge.health.disk import bytes_written
from amr2_edge.store.growth import Growth
from amr2_edge.store.reader import Reader
from amr2_shared.images import decode
from harness.history import REGIONS, fill
from harness.site import Site
from scripts.benchmarks.common import Targets, camera_photos, scratch

MOST_BYTES = 1200
HISTORY_S = 6 * 3600
BOXES = [
    {"name": name, "box": [n % 8 / 8, n // 8 / 5, (n % 8 + 1) / 8, (n // 8 + 1) / 5]}
    for n, name in enumerate(REGIONS)
]


@contextlib.contextmanager
def camera() -> Iterator[str]:
    """A still scene whose frames differ a little, as a sensor's do. Yields its URL."""
    picture, frames = decode(camera_photos((1280, 720), 1)[0]), []
    for quality in range(84, 92):
        picture.save(file := io.BytesIO(), "JPEG", quality=quality)
        frames.append(file.getvalue())
    endless = itertools.cycle(frames)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(next(endless))

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def last_sequence(state: Path) -> int:
    with contextlib.closing(Reader(state)) as reader:
        return int(reader._rows("SELECT max(sequence) FROM results")[0][0])


def measure(url: str, period_s: float, is_old: bool, seconds: float) -> float:
    """Bytes for a result, from when the regions have their first states."""
    source = {"type": "snapshot", "name": "lot", "url": url, "regions": BOXES}
    retention = {"retention_days": HISTORY_S / 86_400} if is_old else {}
    with scratch() as folder:
        models = ["mobilenet_v1_0.25_128"]
        site = Site(folder, models, period=period_s, sources=[source], **retention)
        if is_old:
            fill(site.state, time.time() - HISTORY_S, HISTORY_S)
        with site.start() as daemon:
            pid = daemon.process.pid
            time.sleep(max(15, 3 * period_s))
            events, first = len(site.events()), last_sequence(site.state)
            before = bytes_written(pid) or sys.exit(f"the kernel counts nothing in {folder}")
            time.sleep(seconds)
            written = (bytes_written(pid) or 0) - before
            results, events = last_sequence(site.state) - first, len(site.events()) - events
        with contextlib.closing(Growth(site.state)) as store:
            size = store.size()
    print(
        f"{results} results and {events} events wrote {written / 1e6:.1f} MB; "
        f"the database keeps {size.used_bytes / size.results:.0f} bytes for a result"
    )
    return written / results


def main(seconds: float = 180) -> None:
    """The old database gets long enough for its keys to be indexed, and to expire."""
    targets = Targets()
    with camera() as url:
        for period_s, is_old in ((1, False), (10, False), (1, True)):
            found = measure(url, period_s, is_old, seconds * (8 if is_old else 1))
            case = f"T = {period_s} s" + ", while retention deletes" * is_old
            targets.at_most(f"bytes written for a result, {case}", found, MOST_BYTES)
    targets.exit()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
