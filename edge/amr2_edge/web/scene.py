"""Routes for what the cameras see now, and for drawing regions."""

import functools
from typing import Annotated, Any

from flask import Blueprint, Response, abort, jsonify, request
from pydantic import Field

from amr2_edge.records.event import Key
from amr2_edge.records.job import Job
from amr2_edge.scenes.regions import Region
from amr2_edge.web.backend import Backend
from amr2_edge.web.guard import body
from amr2_shared.errors import UsageError
from amr2_shared.images import small_jpeg
from amr2_shared.settings import Settings

_FRAME_SIDE = 540
_MOST_REGIONS = 200


class _Drawing(Settings):
    source: str
    regions: Annotated[list[Region], Field(max_length=_MOST_REGIONS)]
    renamed: dict[str, str] = {}  # noqa: RUF012  (pydantic copies it)


def routes(backend: Backend) -> Blueprint:
    scene = Blueprint("scene", __name__)

    @functools.lru_cache(1)
    def render(frame: Job) -> bytes:
        return small_jpeg(frame.picture(_FRAME_SIDE), _FRAME_SIDE)

    def stored_frame(name: str) -> str | None:
        return next((kept.result_id for kept in backend.saver.pictures.of([Key(name, None)])), None)

    @scene.get("/scene.json")
    def now() -> Response:
        watching, heads = backend.tasks.current()
        subjects = {subject.key: subject for subject in backend.pipeline.subjects()}
        sources = []
        for name, each in watching.items():
            from_file = [region.name for region in backend.tasks.layout.from_file[name].regions]
            views: list[dict[str, Any]] = [
                {
                    "region": key.region,
                    "box": box,
                    "from_file": key.region in from_file,
                    "state": subjects[key].state if key in subjects else None,
                    "task": task.name if (task := heads[path]) else None,
                    "classes": task.classes if task else [],
                }
                for key, box, path in each.views
            ]
            frame = backend.pipeline.latest.get(name)
            stamp = f"{frame.seen_at} {frame.source}" if frame else stored_frame(name)
            sources.append(
                {"name": name, "frame": stamp and abs(hash(stamp)) % 10**12, "views": views}
            )
        return jsonify(sources=sources, models=backend.models())

    @scene.get("/frame.jpg")
    def frame() -> Response:
        name = request.args.get("source", "")
        latest = backend.pipeline.latest.get(name)
        data = render(latest) if latest else backend.saver.read(stored_frame(name) or "")
        return Response(data or abort(404, "no frame yet"), mimetype="image/jpeg")

    @scene.put("/regions")
    def draw() -> Response:
        drawing = body(_Drawing)
        if any(region.task for region in drawing.regions):
            raise UsageError("a region from the page names no file; give it a task under Teach")
        with backend.lock:
            backend.tasks.layout.draw(drawing.source, drawing.regions, drawing.renamed)
        backend.tasks.reload()
        return now()

    return scene
