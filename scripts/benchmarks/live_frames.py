"""CPU for a labelled frame of a 1080p stream, beyond the video decoder's own. Part of hot_path."""

import time
from functools import partial

import av

from amr2_edge.config import load_config
from amr2_edge.service.pipeline import Pipeline, Questions
from amr2_edge.setup.assembly import open_runner
from amr2_edge.sources import stream
from amr2_edge.sources.base import SourceContext
from amr2_edge.sources.frames import Capture
from amr2_shared.cores import one_blas_thread
from amr2_shared.images import as_jpeg, decode
from scripts.benchmarks.common import FULL_HD, Targets, camera_photos


def live_frames(targets: Targets) -> None:
    """The first release made a JPEG of each decoded frame. Both ways run the default models."""
    photos = camera_photos(FULL_HD, 10)
    config = load_config(None, period=5, sources=[{"type": "stream", "url": "rtsp://unused/"}])
    (table,), pipeline = config.sources, Pipeline(config, {})
    pipeline.take_up(Questions({table.title: table.watching(None)}, {None: None}))
    source = table.open(SourceContext(5, config.state_dir, side_needed=pipeline.side_needed))
    ways = {
        "as JPEG": lambda frame: as_jpeg(frame.to_image()),
        "as pixels": lambda frame: Capture(FULL_HD, partial(stream._scaled, frame)),
    }
    used_s = dict.fromkeys(ways, 0.0)
    with open_runner(config.model_copy(update={"solver": "native"})) as runner, one_blas_thread():
        for name, way in [*ways.items()] * 10:
            frames = [
                av.VideoFrame.from_image(decode(p)).reformat(format="yuv420p") for p in photos
            ]
            started = time.process_time()
            for frame in frames:
                source._offer(way(frame))
            for job, result in runner.run(source.take(), 5).finished:
                source.on_stored(job, result)
            used_s[name] += time.process_time() - started
    print(", ".join(f"{name} {10 * seconds:.1f} ms" for name, seconds in used_s.items()))
    targets.at_most(
        "CPU for a live frame, against JPEG", used_s["as pixels"] / used_s["as JPEG"], 0.5
    )
