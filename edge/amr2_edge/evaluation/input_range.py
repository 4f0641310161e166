"""Finding the input range of a model that does not tell it, by trying each on labelled images."""

import contextlib
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from amr2_edge.config import EdgeConfig
from amr2_edge.evaluation.calibrate import FEWEST_IMAGES, find_trials
from amr2_edge.sources.files import read_file
from amr2_edge.store import input_ranges
from amr2_models.inspection import RANGES
from amr2_models.loading import ModelFile, resolve
from amr2_shared.errors import ImageError, ModelError

log = logging.getLogger(__name__)
_MOST_IMAGES = 200
_CANDIDATES: tuple[dict[str, Any], ...] = (
    *({"input_range": each} for each in RANGES),
    {"mean": (0.485, 0.456, 0.406), "std": (0.229, 0.224, 0.225)},  # as PyTorch's models take it
)


def find_input_ranges(config: EdgeConfig, images: Path) -> None:
    """What is found is stored, and applies from then on."""
    for file in (file for file in map(resolve, config.models) if file.range_is_guessed):
        trials = [
            (p, n)
            for p, n in find_trials(images, False, config, file.load().labels)
            if n is not None
        ]
        if len(trials := trials[:: 1 + len(trials) // _MOST_IMAGES]) < FEWEST_IMAGES:
            continue
        scores = [_score(file, keys, trials) for keys in _CANDIDATES]
        best = scores.index(max(scores))
        input_ranges.save(config.state_dir, file.path, _CANDIDATES[best])
        setting = ", ".join(
            f"{key} = {json.dumps(value)}" for key, value in _CANDIDATES[best].items()
        )
        log.info(
            "model %s gets %d of %d right with %s, and %d with -1 to 1. That is used from now on; "
            "put it in the model's table to use it elsewhere",
            *(file.name, scores[best], len(trials), setting, scores[0]),
        )


def _score(file: ModelFile, keys: dict[str, Any], trials: list[tuple[Path, int]]) -> int:
    classifier, right = replace(file, recipe=file.recipe.model_copy(update=keys)).load(), 0
    for path, class_id in trials:
        with contextlib.suppress(ImageError, ModelError):  # a wrong range may give NaN
            right += classifier.classify(read_file(path))[0].class_id == class_id
    return right
