"""The daemon's peak of resident memory, beside the last release's. Parts of hot_path."""

import time
from pathlib import Path

from PIL import Image

from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_shared.images import as_jpeg, decode
from harness.processes import Server, amr2
from harness.scenes import as_a_camera_sees
from harness.site import Site
from harness.tasks import draw, lay_out
from harness.web import serving
from scripts.benchmarks.cells import drawn
from scripts.benchmarks.common import (
    FULL_HD,
    Targets,
    camera_photos,
    cpu_share,
    resident_mib,
    scratch,
)
from scripts.benchmarks.versions import RELEASE, TODAY, Environment, both_versions
from scripts.benchmarks.whole_system import PERIOD_S

FORTY_EIGHT_MP = (8000, 6000)
SMALL_BOXES = [(x, y, x + 0.04, y + 0.05) for x in (0.1, 0.8) for y in (0.2, 0.9)]
_ROUNDS, _COPIES = 10, 8
_MB_IN_A_MIB = 1.048576


def _under_load(
    folder: Path, env: Environment, photos: list[bytes], **settings: object
) -> tuple[float, float]:
    """The peak in MB of a first start and 1,600 photos, and then the share of a core when idle."""
    site = Site(folder, EDGE_DEFAULTS, profile_samples=7, period=PERIOD_S, workers=4, **settings)
    with site.start(env | {"AMR2_CACHE_DIR": str(folder / "cache")}) as daemon:
        for _ in range(_ROUNDS):
            for data in photos:
                site.drop(data, _COPIES)
            time.sleep(PERIOD_S)
        site.wait_for_results(_ROUNDS * _COPIES * len(photos), patience_s=900)
        time.sleep(2 * PERIOD_S)
        pid = daemon.process.pid
        return resident_mib(pid, peak=True) * _MB_IN_A_MIB, cpu_share(pid, 10)


def footprint(targets: Targets, policy: str = "amr2") -> None:
    """With a task that each version has taught itself, four workers, a server and the page."""
    photos, figures = camera_photos(FULL_HD, 20), {}
    with scratch() as folder, Server(folder) as server:
        examples = lay_out(folder / "examples", draw("trash", 50)[0])
        for name, env in both_versions(folder).items():
            task = folder / f"{name}.task"
            amr2("teach", examples, "--server", server.url, "--out", task, env=env)
            settings = {"task": task, "policy": policy, "servers": [{"url": server.url}]}
            figures[name] = _under_load(folder / f"site-{name}", env, photos, **settings)
    print("{}: {:.1f} MB, and {:.2%} of a core when idle".format(RELEASE, *figures[RELEASE]))
    peak, idle = figures[TODAY]
    targets.at_most(f"{policy}: peak resident MB", peak, 125)
    targets.at_most(f"{policy}: idle, % of a core", 100 * idle, 1)


def with_cells(targets: Targets) -> None:
    """The same load on the edge alone, with a task on whole pictures and one that finds buses."""
    photos = camera_photos(FULL_HD, 20)
    with scratch() as folder:
        examples = lay_out(folder / "examples", draw("trash", 50)[0])
        amr2("teach", examples, "--out", whole := folder / "whole.task")
        amr2("teach", "--marks", drawn(folder, "bus", 0), "--out", cells := folder / "cells.task")
        without, with_them = (
            _under_load(folder / task.stem, {}, photos, task=task)[0] for task in (whole, cells)
        )
    print(f"{without:.1f} MB for a task on whole pictures, {with_them:.1f} MB for one on cells")
    targets.at_most("MB that a task on cells adds", with_them - without, 40)


def large_camera(targets: Targets) -> None:
    """48-megapixel snapshots, one a second, with four boxes of 320 by 300 pixels and a task.

    The scene changes from each frame to the next, so that none is skipped.
    """
    frames = [
        as_jpeg(_with_noise(decode(photo).resize(FORTY_EIGHT_MP)))
        for photo in camera_photos((2000, 1500), 2)
    ]
    print(f"The frames have {', '.join(f'{len(each) / 1e6:.1f}' for each in frames)} MB")

    def handle(request):
        frames.reverse()
        request.reply(body=frames[0])

    with scratch() as folder, serving(handle) as url:
        examples = lay_out(folder / "examples", draw("parking", 10)[0])
        regions = [{"name": f"box {n}", "box": box} for n, box in enumerate(SMALL_BOXES)]
        source = {"type": "snapshot", "url": url, "regions": regions}
        peaks = {}
        for name, env in both_versions(folder).items():
            amr2("teach", examples, "--out", task := folder / f"{name}.task", env=env)
            settings = {"period": 2, "workers": 4, "task": task, "sources": [source]}
            site = Site(folder / f"site-{name}", EDGE_DEFAULTS, **settings)
            with site.start(env) as daemon:
                results = site.wait_for_results(20 * len(SMALL_BOXES))
                peaks[name] = resident_mib(daemon.process.pid, peak=True) * _MB_IN_A_MIB
            assert not any(result.error for result in results)
    print(f"{RELEASE}: {peaks[RELEASE]:.1f} MB")
    targets.at_most("a 48-megapixel camera: peak resident MB", peaks[TODAY], 250)


def _with_noise(picture: Image.Image, strip: int = 500) -> Image.Image:
    """A sensor's noise, which makes a JPEG as large as a real one."""
    for top in range(0, picture.height, strip):
        part = picture.crop((0, top, picture.width, top + strip))
        picture.paste(as_a_camera_sees(part, seed=top), (0, top))
    return picture
