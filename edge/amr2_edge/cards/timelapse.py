"""The recognition file that Timelapse imports, which is MegaDetector's format 1.6.

amr2 finds no outlines, so a detection's box is the whole photo, or the region. Its confidence is
the probability that anything is there. Only a photo that is surely empty has no detection.
"""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from amr2_edge.cards.answers import by_file
from amr2_edge.records.job import Result
from amr2_edge.records.view import WHOLE, Box
from amr2_edge.records.visit import Shows
from amr2_edge.sensors.nothing import chance_of_nothing, chances_of, is_nothing
from amr2_edge.sensors.visits import Judge
from amr2_edge.sources.video import frame_rate_of
from amr2_shared.errors import OutputError, UsageError, reason
from amr2_shared.files import is_writable, write_atomically
from amr2_shared.text import well_formed

_DETECTOR = "amr2"
_CATEGORIES = {"animal": "1", "person": "2", "vehicle": "3"}
_OTHER_NAMES = {
    **dict.fromkeys(("people", "human", "humans", "hiker"), "person"),
    **dict.fromkeys(("vehicles", "car", "cars", "truck"), "vehicle"),
}
_THRESHOLD = 0.2
"""Timelapse starts out by showing the detections above this."""
_LEAST_CONFIDENCE = 0.25
_WEIGHT_IF_UNFAMILIAR = 0.25  # its label is a guess, however high the probability
_MOST_CLASSIFICATIONS = 3


def check_file(path: Path) -> None:
    """Raises UsageError unless it is new, or a JSON file that holds no other program's work."""
    if os.path.lexists(path) and not _may_be_replaced(path):
        raise UsageError(
            f"--timelapse would overwrite {path}, which amr2 did not write; name a new .json file"
        )
    if not is_writable(path.parent):
        raise UsageError(f"--timelapse: cannot write to {path.parent}; name a file elsewhere")


def _may_be_replaced(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    if not start or f'"detector": "{_DETECTOR} '.encode() in start:
        return True
    has_recognitions = b'"images"' in start or b'"detection_categories"' in start
    return path.suffix.lower() == ".json" and b"\0" not in start and not has_recognitions


def root_of(given: Iterable[Path]) -> Path:
    """The folder that was given, or else the one that holds all that was."""
    folders = [os.path.abspath(path if path.is_dir() else path.parent) for path in given]
    return Path(os.path.commonpath(folders))


def write_file(path: Path, content: Mapping[str, Any]) -> None:
    check_file(path)
    try:
        write_atomically(path, json.dumps(content, indent=1).encode())
    except OSError as error:
        raise OutputError(
            f"cannot write {path} ({reason(error)}); make room, or name a file elsewhere"
        ) from None


def recognitions(
    results: Sequence[Result], root: Path, judge: Judge, boxes: Mapping[str | None, Box]
) -> dict[str, Any]:
    """``boxes`` has each region's, by its name."""
    species = {
        label
        for result in results
        if result.label is not None
        for label in chances_of(result)
        # Timelapse refuses a file in which a classification has the name of a detection.
        if not is_nothing(label, judge.nothing) and label.casefold() not in _CATEGORIES
    }
    ids = {name: str(number) for number, name in enumerate(sorted(species), 1)}
    now = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S")
    return {
        "info": {
            "detector": f"{_DETECTOR} {version('amr2')}",
            "format_version": "1.6",
            "detection_completion_time": now,
            "classifier": well_formed(next((r.task for r in results if r.task), _DETECTOR)),
            "classification_completion_time": now,
            "detector_metadata": {
                "typical_detection_threshold": _THRESHOLD,
                "conservative_detection_threshold": _THRESHOLD,
            },
            "classifier_metadata": {"typical_classification_threshold": 0.5},
        },
        "detection_categories": {number: name for name, number in _CATEGORIES.items()},
        "classification_categories": {number: name for name, number in ids.items()},
        "images": [
            {"file": well_formed(Path(os.path.relpath(file, root)).as_posix())} | findings
            for file, own in by_file(results).items()
            if (findings := _findings(own, judge, ids, boxes))
        ],
    }


def _findings(
    results: Sequence[Result], judge: Judge, ids: Mapping[str, str], boxes: Mapping[str | None, Box]
) -> dict[str, Any]:
    """For one file. One that is damaged is never given as empty, and has no entry at all.

    The format's own entry for a failure has null detections, on which Timelapse's merging fails.
    """
    shown = [r for r in results if r.label is not None and judge.photo(r).shows != Shows.NOTHING]
    if not shown and any(result.error for result in results):
        return {}
    detections = [_detection(r, judge, ids, boxes.get(r.region, WHOLE)) for r in shown]
    offsets = sorted({result.offset for result in results if result.offset is not None})
    if not offsets:
        return {"detections": detections}
    rate = frame_rate_of(Path(results[0].source))  # Timelapse drops a video's detections without it
    for result, detection in zip(shown, detections, strict=True):
        detection["frame_number"] = round((result.offset or 0) * rate)
    frames = [round(offset * rate) for offset in offsets]
    return {"frame_rate": rate, "frames_processed": frames, "detections": detections}


def _detection(result: Result, judge: Judge, ids: Mapping[str, str], box: Box) -> dict[str, Any]:
    chances = [
        each for each in chances_of(result).items() if not is_nothing(each[0], judge.nothing)
    ]
    chances.sort(key=lambda each: -each[1])
    name = chances[0][0].casefold() if chances else ""
    category = _CATEGORIES.get(_OTHER_NAMES.get(name, name), _CATEGORIES["animal"])
    weight = _WEIGHT_IF_UNFAMILIAR if result.unfamiliar else 1
    pairs = [[ids[label], round(p * weight, 4)] for label, p in chances if label in ids]
    left, top, right, bottom = box
    something = 1 - chance_of_nothing(result, judge.nothing)
    return {
        "category": category,
        "conf": round(max(something, _LEAST_CONFIDENCE), 4),
        "bbox": [round(each, 4) for each in (left, top, right - left, bottom - top)],
        "classifications": [] if name in _CATEGORIES else pairs[:_MOST_CLASSIFICATIONS],
    }
