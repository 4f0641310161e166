"""What a refit works on: the task, the pictures that it may take, and each model's features."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from amr2_edge.config import EdgeConfig
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.store.examples import Examples
from amr2_edge.tasks.classes.fitting import Truth
from amr2_edge.tasks.examples import small_copy
from amr2_edge.tasks.learning.archive import DamagedError
from amr2_edge.tasks.learning.learnt import Learnt, teaching_of
from amr2_edge.tasks.learning.pool import SAME_WITHIN, Picture, read_picture, seen_in_example
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.task import Task
from amr2_edge.vision.variety import ALIKE_WITHIN, distance, sketch_of
from amr2_models.cache import unwritable
from amr2_shared.cores import one_blas_thread
from amr2_shared.errors import OutdatedError
from amr2_shared.features import Features, Floats32
from amr2_shared.images import decode
from amr2_shared.wire import ModelInfo


class Order(NamedTuple):
    """What the daemon tells the refit's process."""

    config: EdgeConfig
    file: Path
    learnt: Learnt
    teacher: ModelInfo
    pictures: Sequence[tuple[Path, int]] = ()
    """The kept ones to learn from, each with the teacher's class."""
    present: Sequence[Picture] = ()
    """What the cameras show now."""


class Lesson(NamedTuple):
    """A kept picture with the teacher's answer."""

    picture: Picture
    path: Path
    class_id: int


class RefitInputs:
    """A table's rows are the examples, any pictures that words have sorted, and the lessons."""

    def __init__(self, order: Order, stack: contextlib.ExitStack) -> None:
        self.order, self.task, self._stack = order, Task.load(order.file), stack
        if teaching_of(self.task) != order.learnt.journal.teaching:
            raise OutdatedError(f"{order.file} has changed")
        self.interpreters = Interpreters(order.config.model_files(), 1, False)
        self.files = [each.read() for each in (*self.task.examples, *self.task.unlabelled)]
        keys = [(each.class_id, each.group) for each in self.task.stored]
        numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
        columns = [class_id for class_id, _ in keys], [numbers[key] for key in keys]
        self.truth = Truth(*(np.array(column, np.intp) for column in columns))

    def lessons(self) -> list[Lesson]:
        """Not a picture that the user has labelled, nor a lookalike of one in another class."""
        labelled = [*zip(self.files, self.truth.class_ids.tolist(), strict=False)]
        labelled += self._labelled_on_the_page()
        sketches = np.array([_sketch(file) for file, _ in labelled])
        class_ids, found = np.array([class_id for _, class_id in labelled]), []
        for path, class_id in self.order.pictures:
            with contextlib.suppress(DamagedError):
                picture = read_picture(path)[0]
                limits = np.where(class_ids == class_id, 2 * SAME_WITHIN, ALIKE_WITHIN)
                if not labelled or (distance(sketches, picture.sketch) > limits).all():
                    found.append(Lesson(picture, path, class_id))
        return found

    def teachers_table(self, lessons: Sequence[Lesson] = ()) -> FeatureTable:
        folder, identity = self.order.learnt.folder, str(self.order.teacher.features_id)
        table = self._table(seen_in_example(folder, identity, file) for file in self.files)
        for lesson in lessons:
            table.add(read_picture(lesson.path)[1].features)
        return table

    def pupils_table(self, model: ModelInfo, lessons: Sequence[Lesson] = ()) -> FeatureTable:
        files = [*self.files, *(each.picture.file for each in lessons)]
        return self._table(self.interpreters.features(model.name, decode(file)) for file in files)

    def _table(self, rows: Iterable[Features]) -> FeatureTable:
        table = self._stack.enter_context(contextlib.closing(FeatureTable()))
        for row in rows:
            table.add(row)
        return table

    def _labelled_on_the_page(self) -> list[tuple[bytes, int]]:
        """They count at once, even while their teaching has yet to come or to be accepted."""
        examples, heads = Examples(self.order.config.state_dir), self.order.learnt.taught
        places = {name: place for place, name in enumerate(heads.classes)}
        return [
            (examples.image(each.image), places.get(each.label, -1))
            for task in examples.tasks()
            if (task.origin or str(task.id)) == heads.lineage
            for each in examples.labelled(task)
        ]


@contextlib.contextmanager
def open_bench(order: Order) -> Iterator[RefitInputs]:
    try:
        with contextlib.ExitStack() as stack, one_blas_thread():
            yield RefitInputs(order, stack)
    except OSError as error:
        raise unwritable(error) from None


def _sketch(file: bytes) -> Floats32:
    """As a kept picture's is made. One from a smaller decoding can be far from it."""
    return sketch_of(small_copy(file)[0])
