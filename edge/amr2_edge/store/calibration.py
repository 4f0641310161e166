"""The figures that ``amr2 calibrate`` measured, which replace the published ones."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from amr2_shared.errors import StoreError, reason
from amr2_shared.files import write_atomically
from amr2_shared.wire import ModelInfo

FILE = "calibration.json"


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
        return next(known, model).model_copy(update={"features_id": model.features_id})


def _path(state_dir: Path, task: str | None) -> Path:
    return state_dir / (FILE if task is None else f"calibration.{task}.json")


def load(state_dir: Path, task: str | None = None) -> Measured:
    """Each task, known by its name, has figures of its own."""
    path = _path(state_dir, task)
    try:
        return Measured.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return Measured()
    except (OSError, ValidationError) as error:
        cause = reason(error) if isinstance(error, OSError) else "it is damaged"
        raise StoreError(
            f"cannot use {path} ({cause}); run amr2 calibrate again, or delete it"
        ) from None


def save(state_dir: Path, measured: Measured, task: str | None = None) -> Path:
    path = _path(state_dir, task)
    text = measured.model_dump_json(
        indent=2, exclude={"models": {"__all__": {"features_id", "runtime"}}}
    )
    try:
        write_atomically(path, text.encode())
    except OSError as error:
        raise StoreError(
            f"cannot write {path} ({reason(error)}); run this as the daemon's user"
        ) from None
    return path
