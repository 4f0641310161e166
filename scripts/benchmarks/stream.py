"""The whole daemon's CPU on a 1080p stream, against that of only decoding all of the stream.

The camera sends H.264 over RTSP at 25 frames a second and 4 Mbit/s, with a key frame each second.
The last release's daemon and today's read the same camera at the same time as the bare decoder.
"""

import argparse
import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from PIL import Image

from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_shared.images import decode
from harness.processes import Process
from harness.scenes import as_a_camera_sees
from harness.site import Site
from scripts.benchmarks.common import FULL_HD, Targets, camera_photos, cpu_s, scratch
from scripts.benchmarks.versions import RELEASE, TODAY, both_versions
from tests.support.cameras import encoded, replaying_rtsp_camera

INTERVAL_S = 2
_FRAMES = 50
_FULL_DECODE = """
import sys, av
with av.open(sys.argv[1], container_options={"rtsp_transport": "tcp"}, timeout=30) as feed:
    for number, _ in enumerate(feed.decode(video=0)):
        if number == 75:
            print("decoding", flush=True)
"""


def panning(scene: np.ndarray) -> Iterator[Image.Image]:
    """A photo that pans slowly, with a little noise. Every frame is costly to decode."""
    rng = np.random.default_rng(0)
    for number in range(_FRAMES):
        moved = np.roll(scene, number, 1).clip(0, 250)
        yield Image.fromarray(moved + rng.integers(0, 6, scene.shape, np.uint8))


def noisy(scene: np.ndarray) -> Iterator[Image.Image]:
    """A still scene with strong noise, which is new in each frame."""
    return (as_a_camera_sees(scene, number, noise=8) for number in range(_FRAMES))


def grainy(scene: np.ndarray) -> Iterator[Image.Image]:
    """The same noise in each frame. The key frames get most of the bits, which is the worst."""
    return itertools.repeat(as_a_camera_sees(scene, noise=8), _FRAMES)


def film(pictures: Callable[[np.ndarray], Iterator[Image.Image]]) -> list[tuple[bytes, bool]]:
    scene = np.asarray(decode(camera_photos(FULL_HD, 1)[0]))
    params = "keyint=25:scenecut=0:bframes=0:repeat-headers=1:vbv-maxrate=4000:vbv-bufsize=4000"
    return encoded(pictures(scene), preset="veryfast", b="4M", **{"x264-params": params})


def measure(packets: list[tuple[bytes, bool]], seconds: float, targets: Targets) -> None:
    size = sum(len(data) for data, _ in packets)
    in_keys = sum(len(data) for data, is_key in packets if is_key) / size
    print(f"{size * 8 * 25 / len(packets) / 1e6:.1f} Mbit/s, {in_keys:.0%} of it in key frames")
    with contextlib.ExitStack() as stack:
        folder, most_frames = stack.enter_context(scratch()), round(25 * (seconds + 300))
        camera = stack.enter_context(replaying_rtsp_camera(packets, FULL_HD, most_frames))
        source = {"type": "stream", "url": camera.url, "interval": INTERVAL_S}
        sites, running = {}, {}
        for name, env in both_versions(folder).items():
            site = Site(folder / f"site-{name}", EDGE_DEFAULTS, period=INTERVAL_S, sources=[source])
            sites[name], running[name] = site, stack.enter_context(site.start(env))
        command = [sys.executable, "-c", _FULL_DECODE, camera.url]
        running["decoder"] = stack.enter_context(Process(command, folder / "log"))
        running["decoder"].wait_for_log("decoding")
        for site in sites.values():
            site.wait_for_results(3)
        before = len(sites[TODAY].results())
        began = {name: cpu_s(each.process.pid) for name, each in running.items()}
        time.sleep(seconds)
        share = {n: (cpu_s(each.process.pid) - began[n]) / seconds for n, each in running.items()}
        labelled = sum(result.error is None for result in sites[TODAY].results()[before:])
    full = share["decoder"]
    print(
        f"A full decode takes {full:.1%} of a core, and the whole daemon {share[TODAY]:.1%}; "
        f"{RELEASE} takes {share[RELEASE]:.1%}, which is {share[RELEASE] / full:.3f} of the decode"
    )
    targets.at_most("the daemon's CPU, against a full decode", share[TODAY] / full, 0.3)
    # Results may be stored a few seconds after they are made.
    targets.at_least("frames labelled, against those due", labelled * INTERVAL_S / seconds, 0.75)


def main() -> None:
    films = {each.__name__: each for each in (noisy, grainy, panning)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="to measure each for")
    parser.add_argument("--film", choices=films, help="only this one")
    arguments, targets = parser.parse_args(), Targets()
    for name in [arguments.film] if arguments.film else films:
        print(f"The {name} film:", end=" ")
        measure(film(films[name]), arguments.seconds, targets)
    targets.exit()


if __name__ == "__main__":
    main()
