"""A kind of task that has heads only for models at sizes: where a picture's oddest cell is.

Its value is the number of cells that it saw. A larger size is said to be more accurate.
"""

import numpy as np

from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import TaskGuess
from amr2_edge.tasks.classroom import Classroom
from amr2_shared.cells import as_rows
from amr2_shared.sizes import at_size
from tests.support import brightness


class Head(brightness.Head):
    def answer(self, outputs, classes):
        rows, columns = outputs.cells().grid
        oddest = int((as_rows(outputs.cells().fine) @ self.weights).argmin())
        top, left = divmod(oddest, columns)
        where = (left / columns, top / rows, (left + 1) / columns, (top + 1) / rows)
        guess = TaskGuess(0, 1.0)
        guess.label, guess.findings = str(rows * columns), Findings(where, value=rows * columns)
        return guess


class Closer(brightness.Brightness):
    name = "closer"

    def teach(self, material, means):
        with Classroom(material, means) as room:
            for example, seen in room.look_at(material.examples):
                room.keep(example, seen)
            heads = []
            for backbone in room.cell_backbones:
                for side in room.sides(backbone):
                    with room.cells(backbone, side) as table:
                        usual = np.mean([as_rows(each.fine).mean(axis=0) for each in table], axis=0)
                    model = at_size(backbone.model, side)
                    accuracy = side / 640 + 0.1 * (backbone.device != "edge")
                    heads.append(Head(model.name, model.features_id, accuracy, "", usual))
            count = len(room.stored)
            report = brightness.Report(classes=[], examples=count, models=[], mean_error=0)
            return room.finish(self.name, heads, report)

    def read_head(self, stored, classes):
        return Head(**stored.notes, **stored.arrays)


KIND = Closer()
