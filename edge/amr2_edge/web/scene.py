"""Routes for what the cameras see now, and for drawing regions."""

import contextlib
import time
from dataclasses import asdict
from typing import Annotated, Any

from flask import Blueprint, Response, abort, jsonify, request
from pydantic import Field

from amr2_edge.records.cause import Cause
from amr2_edge.records.event import SensorState, state_for
from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import ViewId
from amr2_edge.records.view import Box, View
from amr2_edge.setup.changes import revision_of_boxes, revision_of_region
from amr2_edge.setup.setup import Setup
from amr2_edge.vision.watching import Watching
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.guard import body
from amr2_shared.errors import OutdatedError, StoreError
from amr2_shared.settings import Settings


class _NewRegion(Settings):
    source: str
    name: str
    box: Box
    id: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """Of a deleted region that is to come back."""


class _SeenRegion(Settings):
    source: str
    id: str
    revision: str


class _ChangedRegion(_SeenRegion):
    name: str | None = None
    box: Box | None = None


class _SeenSource(Settings):
    source: str
    revision: str


_Share = Annotated[float, Field(ge=-1, le=1)]


class _Shifts(_SeenSource):
    shifts: dict[str, tuple[_Share, _Share]]
    """To the right and down, by the region's id."""


def routes(backend: PageBackend) -> Blueprint:
    scene = Blueprint("scene", __name__)

    def described(**more: object) -> Response:
        setup = backend.setup
        states = {subject.id: subject for subject in backend.pipeline.subjects()}
        sources = [_source(backend, setup, each, states) for each in setup.watching.values()]
        sources.sort(key=_rank)
        daemon = {"time": time.time(), "models": backend.models(), "held": sorted(setup.held)}
        return jsonify(sources=sources, failed_teachings=_failed(backend), **daemon, **more)

    @scene.get("/scene.json")
    def now() -> Response:
        backend.gallery.chooser.note_visitor()
        return described()

    @scene.get("/frame.jpg")
    def frame() -> Response:
        watching = backend.setup.watching.get(request.args.get("source", ""))
        data = backend.gallery.of_source(watching.source_id) if watching else None
        return Response(data or abort(404, "no frame yet"), mimetype="image/jpeg")

    @scene.post("/regions")
    def add() -> Response:
        given = body(_NewRegion)
        view = backend.region_changes.add(given.source, given.name, given.box, given.id)
        return described(id=view.region)

    @scene.patch("/regions")
    def change() -> Response:
        given = body(_ChangedRegion)
        view = ViewId(given.source, given.id)
        backend.region_changes.change(view, given.revision, given.name, given.box)
        return described()

    @scene.delete("/regions")
    def remove() -> Response:
        given = body(_SeenRegion)
        backend.region_changes.remove(ViewId(given.source, given.id), given.revision)
        return described()

    @scene.post("/follow")
    def follow() -> Response:
        given = body(_SeenSource)
        shifts = backend.pipeline.camera_health.shifts_of(backend.setup.source(given.source))
        if not shifts:
            raise OutdatedError("the boxes fit the picture already")
        backend.region_changes.shift(given.source, given.revision, shifts)
        back = {region: (-right, -down) for region, (right, down) in shifts.items()}
        revision = revision_of_boxes(backend.setup.source(given.source))
        return described(undo={"source": given.source, "revision": revision, "shifts": back})

    @scene.post("/shift-boxes")
    def shift() -> Response:
        given = body(_Shifts)
        backend.region_changes.shift(given.source, given.revision, given.shifts)
        return described()

    @scene.post("/accept-view")
    def accept() -> Response:
        backend.pipeline.camera_health.accept(
            backend.setup.source(body(_SeenSource).source).source_id
        )
        return described()

    return scene


def _failed(backend: PageBackend) -> list[dict[str, Any]]:
    """Of the tasks in use, which the review and History teach with nobody looking at Teach."""
    if not (errors := backend.teaching.errors):
        return []
    with contextlib.suppress(StoreError):  # it is among the set-up's faults
        in_use = {heads.lineage for heads in backend.setup.heads.values() if heads}
        return [
            {"task": task.id, "name": task.name, "error": errors[task.id]}
            for task in backend.examples.tasks()
            if task.id in errors and (task.origin or str(task.id)) in in_use
        ]
    return []


def _rank(source: dict[str, Any]) -> tuple[bool, bool]:
    """Cameras come first and unused folders last, since every tab begins with the first source."""
    return source["is_unused"], not source["is_live"]


def _source(
    backend: PageBackend, setup: Setup, watching: Watching, states: dict[ViewId, SensorState]
) -> dict[str, Any]:
    camera = backend.pipeline.snapshot.camera(watching.source_id)
    shift = backend.pipeline.camera_health.shift_of(watching)  # for boxes that may be newer
    stamp = backend.gallery.stamp_of_source(watching.source_id)
    is_set_up = watching.is_live or watching.has_regions or watching.views[0].task is not None
    return {
        "id": watching.source_id,
        "name": watching.source_name,
        "frame": stamp and abs(hash(stamp)) % 10**12,
        "frame_time": backend.gallery.time_of_source(watching.source_id),
        "is_live": watching.is_live,
        "is_unused": not (is_set_up or stamp),
        "only_when_asked": watching.only_when_asked,
        "has_task": watching.source_id in setup.served,
        "revision": revision_of_boxes(watching),
        "cause": None if camera.cause is Cause.MOVED and not shift else camera.cause,
        "shift": shift,
        "views": [
            _view(setup, watching, view, states.get(view.id), backend.gallery.found_in(view))
            for view in watching.views
        ],
    }


def _view(
    setup: Setup,
    watching: Watching,
    view: View,
    subject: SensorState | None,
    found: Findings | None,
) -> dict[str, Any]:
    task = None if view.task is None else setup.tasks[view.task]
    classes = task.heads.classes if task and task.heads else ()
    numbers = task.heads.steadying.quantities if task and task.heads else ()
    record = subject.track_record if subject else None
    written = watching.in_file.get(view.id)
    return {
        "id": view.id.region,
        "region": view.key.region,
        "box": view.box,
        "revision": revision_of_region(view),
        "from_file": written is not None,
        "name_in_file": written and written.name,
        "state": subject.state if subject else None,
        "cause": subject.cause if subject else None,
        "since": subject.since if subject else None,
        "alerts": [asdict(each) for each in subject.alerts if each.is_on] if subject else [],
        "checks": str(record) if record and record.checks else None,
        "checks_warning": record and record.warning,
        "counts": subject.findings.counts if subject and subject.findings else None,
        "value": subject.findings.value if subject and subject.findings else None,
        "unit": subject.findings.unit if subject and subject.findings else None,
        "found": found and found.as_json(),
        "task": task and task.name,
        "kind": task.heads.kind if task and task.heads else None,
        "classes": classes,
        "answers": setup.answers_of(view),
        "states": list(map(state_for, classes)),
        "counted": [state_for(classes[q.class_id]) for q in numbers if q.class_id is not None],
        "has_number": any(each.class_id is None for each in numbers),
    }
