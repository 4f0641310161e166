"""The figures that ``amr2 calibrate`` measured, which replace the published ones."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from amr2_edge.store import register
from amr2_edge.store.kept_twice import read_json
from amr2_shared.wire import ModelInfo

FILE = register.CALIBRATION.pattern


class Measured(BaseModel):
    version: Literal[1] = 1
    images: int = 0
    judge: str | None = None
    """The model whose answers stood in for labels, if there were none."""
    models: list[ModelInfo] = []

    def apply(self, model: ModelInfo) -> ModelInfo:
        """The measured figures, if they are for this very model."""
        identity = (model.name, model.input_size, model.label_set)
        known = (m for m in self.models if (m.name, m.input_size, m.label_set) == identity)
        own = next(known, model)
        return model.model_copy(update={"accuracy": own.accuracy, "calibration": own.calibration})


def _path(state_dir: Path, task: str | None) -> Path:
    if task is None:
        return register.CALIBRATION.path(state_dir)
    return register.TASK_CALIBRATION.path(state_dir, task)


def load(state_dir: Path, task: str | None = None) -> Measured:
    """Each task, known by its name, has figures of its own."""
    return read_json(_path(state_dir, task), Measured, register.CALIBRATION.remedy) or Measured()


def save(state_dir: Path, measured: Measured, task: str | None = None) -> Path:
    unmeasured = {"models": {"__all__": {"features_id", "runtime", "cells_id", "fixed_side"}}}
    text = measured.model_dump_json(indent=2, exclude=unmeasured)
    register.write(path := _path(state_dir, task), text.encode())
    return path
