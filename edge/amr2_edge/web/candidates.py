"""The kept pictures that are most worth labelling.

Many boxes soon use up what the history may write, mostly on how things were at first. So when the
user asks for candidates, each box that now shows something else gets a picture too.
"""

import contextlib
import functools
import time
from collections import defaultdict

import numpy as np

from amr2_edge.pictures.gallery import Gallery
from amr2_edge.pictures.places import Places
from amr2_edge.pictures.unconfirmed import CONSIDERED, thinned, views_of
from amr2_edge.records.identity import ViewId
from amr2_edge.setup.setup import Setup
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.store.pictures import Kind, view_of
from amr2_edge.tasks.kinds import KINDS
from amr2_edge.vision.variety import ALIKE_WITHIN, distance, most_varied, sketch
from amr2_edge.web.captures import Captures
from amr2_shared.errors import UsageError
from amr2_shared.features import Floats32

_MOST, _COMPARED_WITH = 48, 2


class Candidates:
    """Any thread may call it."""

    def __init__(self, examples: Examples, gallery: Gallery, captures: Captures) -> None:
        self._examples, self._gallery, self._captures = examples, gallery, captures
        self._sketch = functools.lru_cache(3 * CONSIDERED)(self._read_sketch)

    def of(self, task: PageTask, setup: Setup) -> list[str]:
        """The ids of kept pictures, with alike ones together."""
        views, places = views_of(task, setup), self._gallery.places.of(setup)
        with contextlib.suppress(UsageError):  # with no frame, the kept ones must do
            self._keep_what_is_new(setup, views, places)
        kept = places.present(self._gallery.pictures.of(views))
        # A picture whose marks were taken back already waits among the task's own.
        used = (self._examples.copied if KINDS[task.kind].said else self._examples.origins)(task)
        ids = thinned([each.result_id for each in kept if each.result_id not in used])
        known = (self._sketch(each.image) for each in self._examples.labelled(task)[-CONSIDERED:])
        return [ids[place] for place in most_varied(list(map(self._sketch, ids)), known, _MOST)]

    def _keep_what_is_new(self, setup: Setup, views: list[ViewId], places: Places) -> None:
        now, newest = time.time(), defaultdict(list)
        boxes = {v for v in views if v.region is not None and places.is_present(v, now)}
        if not (boxes and setup.config.web.pictures_mb):
            return
        for kept in places.present(self._gallery.pictures.of(boxes)):
            newest[kept.view].append(kept.result_id)
        new = []
        for each in self._captures.cut(setup, boxes)[0]:
            known = list(map(self._sketch, newest[view_of(each.view.id)][:_COMPARED_WITH]))
            apart = float(distance(np.array(known), sketch(each.file)).min()) if known else np.inf
            if each.is_clear and apart > ALIKE_WITHIN:
                new.append((apart, each))
        for _, each in sorted(new, key=lambda pair: -pair[0])[:_MOST]:
            self._gallery.pictures.keep(each.id, each.view.id, each.file, kind=Kind.VARIED)
        self._gallery.chooser.write_soon()

    def _read_sketch(self, image: int | str) -> Floats32:
        if isinstance(image, int):
            return sketch(self._examples.image(image))
        return sketch(self._gallery.pictures.read(image) or b"")
