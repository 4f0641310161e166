"""The order in which the page shows what words have sorted."""

import numpy as np

from amr2_edge.pictures.unconfirmed import Unconfirmed
from amr2_edge.records.identity import ViewId
from amr2_edge.service.teaching.sorted_pictures import SortedPictures
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.words import Words


def test_what_is_most_like_the_unseen_state_comes_first():
    phrases = {"open": "an open door", "shut": "a shut door"}
    task = PageTask(1, "door", list(phrases), [], [], None, class_ids=list(phrases))
    rows = np.random.default_rng(0).normal(0, 0.1, (30, 200)).astype(np.float32)
    rows[:, 0], rows[:, 1] = np.linspace(0, 0.025, 30), 0.03  # each is more open than the last
    pictures = [Unconfirmed(str(n), ViewId("yard", None), 0, bytes([n])) for n in range(30)]
    embeddings = {each.digest: row for each, row in zip(pictures, rows, strict=True)}
    words = Words(phrases, "model", np.eye(2, 200, dtype=np.float32))

    found = SortedPictures("id", task, pictures, is_running=False).regrouped(words, embeddings, {})
    assert [(g.class_id, g.is_sure) for g in found.groups] == [("shut", False), ("shut", True)]
    assert [each for group in found.groups for each in group.pictures] == pictures[::-1]
    assert "has not seen “open” yet" in found.summary(task)
