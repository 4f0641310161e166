"""Labelling images from Python, and so from ``amr2 classify``."""

import io
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Self

from PIL import Image

from amr2_edge.config import EdgeConfig, config_from_arguments
from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import Report
from amr2_edge.service.assembly import open_runner
from amr2_edge.sources.files import find_images, job_for
from amr2_shared.errors import ImageError, UsageError, reason
from amr2_shared.images import as_seen

AnyPath = str | os.PathLike[str]
Picture = AnyPath | bytes | bytearray | memoryview | Image.Image
"""An image file or a folder of them, a file's bytes, or a Pillow image."""


class Labeller:
    """Keeps the models loaded and the servers connected, for any number of calls.

    ``servers`` are URLs and ``models`` are catalogue names or ``.tflite`` files. They and
    ``policy`` replace what the ``config`` file says. Close it, or use it in a ``with`` statement.
    """

    def __init__(
        self,
        *,
        servers: Sequence[str] | None = None,
        models: Sequence[AnyPath] | None = None,
        policy: str | None = None,
        config: AnyPath | EdgeConfig | None = None,
    ) -> None:
        self._runner = open_runner(config_from_arguments(config, servers, models, policy=policy))
        self._lock = threading.Lock()
        self._is_closed = False

    def classify(
        self, paths: Picture | Iterable[Picture], deadline: float | None = None
    ) -> list[Result]:
        """A result for each image, in their order. An unusable image gets one with ``error``.

        ``deadline`` is the seconds for all of them; what does not fit is labelled ``late``.
        Without one, every image gets the best model.
        """
        return self.run(jobs_for(paths), deadline).results

    def run(self, jobs: Iterable[Job], deadline: float | None = None) -> Report:
        """As :meth:`classify`, with the whole report. Reading the jobs counts against the time."""
        if not (deadline is None or (isinstance(deadline, Real) and 0 < deadline <= 1e9)):
            raise UsageError(f"deadline must be a positive number of seconds, got {deadline!r}")
        with self._lock:  # calls from several threads take turns
            if self._is_closed:
                raise UsageError("this Labeller is closed; make a new one")
            started_at = self._runner.driver.now()
            if deadline is None:
                return self._runner.run_unhurried(list(jobs))
            return self._runner.run_to_the_end(list(jobs), deadline, started_at)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._runner.__exit__()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def classify(
    paths: Picture | Iterable[Picture],
    deadline: float | None = None,
    *,
    servers: Sequence[str] | None = None,
    models: Sequence[AnyPath] | None = None,
    policy: str | None = None,
    config: AnyPath | EdgeConfig | None = None,
) -> list[Result]:
    """Load the models, label the images and let go again. See :class:`Labeller`."""
    with Labeller(servers=servers, models=models, policy=policy, config=config) as labeller:
        return labeller.classify(paths, deadline)


def jobs_for(pictures: Picture | Iterable[Picture]) -> Iterator[Job]:
    """An image that is no file is named for its place among ``pictures``."""
    is_one = isinstance(pictures, str | os.PathLike | bytes | bytearray | memoryview | Image.Image)
    many: Any = [pictures] if is_one or not isinstance(pictures, Iterable) else pictures
    for place, picture in enumerate(many):
        if isinstance(picture, str | os.PathLike):
            yield from map(job_for, find_images([Path(picture)]))
        elif isinstance(picture, bytes | bytearray | memoryview):
            yield Job.of(f"<image {place}>", bytes(picture))
        elif isinstance(picture, Image.Image):
            yield _job_for_pixels(f"<image {place}>", picture)
        else:
            raise UsageError(
                f"cannot label the type {type(picture).__name__}; give paths, bytes or Pillow "
                "images (for an array, PIL.Image.fromarray)"
            )


def _job_for_pixels(source: str, picture: Image.Image) -> Job:
    file = io.BytesIO()
    try:
        as_seen(picture).save(file, "BMP")  # loses nothing, and costs only a copy
    except (OSError, ValueError, SystemError) as error:
        cause = f"the image has no usable pixels ({reason(error)}); open it again"
        return Job.failed(source, ImageError(cause))
    return Job.of(source, file.getvalue())
