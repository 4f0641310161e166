"""The edge's loaded models: one set for each slot, shared by every task."""

import contextlib
import queue
from collections.abc import Iterator, Sequence
from functools import partial

from PIL import Image

from amr2_edge.records.heads import ModelOutputs
from amr2_models.loading import ModelFile, describe
from amr2_shared.cell_network import CellNetwork
from amr2_shared.cells import Cells
from amr2_shared.classifier import Classifier
from amr2_shared.features import Features
from amr2_shared.images import reduced
from amr2_shared.wire import ModelInfo


class Interpreters:
    def __init__(
        self,
        files: Sequence[ModelFile],
        slots: int,
        needs_labels: bool = True,
        *,
        cell_copies: int | None = None,
    ) -> None:
        """At most ``cell_copies`` of a model give cells at once; by default, one for each slot."""
        self.slots, self._cell_copies = slots, cell_copies or slots
        self._idle: queue.LifoQueue[dict[str, Classifier]] = queue.LifoQueue()
        for _ in range(slots):
            self.samples = {file.name: file.load(1, needs_labels) for file in files}
            """For their labels and preprocessing, which need no slot."""
            self._idle.put(self.samples)
        self.models = [describe(self.samples[file.name], file) for file in files]
        self._files = {file.name: file for file in files}
        self._cell_networks: dict[str, CellNetwork] = {}
        for file, model in zip(files, self.models, strict=True):
            if network := file.cell_network(self._cell_copies):
                self._cell_networks[file.name] = network
                model.cells_id, model.fixed_side = network.cells_id, network.fixed_side
        has_one_set = len({model.label_set for model in self.models}) == 1
        self.share_labels = has_one_set and all(file.has_labels for file in files)
        """Whether they can label an image that has no task."""

    @contextlib.contextmanager
    def borrow(self, model: str) -> Iterator[Classifier]:
        """Waits for a free slot."""
        classifiers = self._idle.get()
        try:
            yield classifiers[model]
        finally:
            self._idle.put(classifiers)

    def outputs(self, model: ModelInfo, picture: Image.Image) -> ModelOutputs:
        if model.base is None:
            return ModelOutputs(partial(self.features, model.name, picture))
        name = model.base.name
        return ModelOutputs(
            lambda: self.features(name, reduced(picture, self.samples[name].input_size)),
            partial(self.cells, name, picture, model.input_size),
        )

    def cells(self, model: str, picture: Image.Image, side: int) -> Cells:
        return self._cell_networks[model].cells(picture, side)

    def unload_cells(self, model: str) -> None:
        """Its copies for cells are loaded again if they are asked for."""
        if network := self._files[model].cell_network(self._cell_copies):
            self._cell_networks[model] = network

    def features(self, model: str, picture: Image.Image) -> Features:
        tensor = self.samples[model].prepare_whole(picture)
        with self.borrow(model) as classifier:
            return classifier.features(tensor)
