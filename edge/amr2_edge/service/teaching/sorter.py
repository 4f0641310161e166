"""Asking a server about the page's words, and about the camera's pictures, in the background.

The worker makes one request at a time, through clients of its own, so the server's fair queue lets
the periods' requests pass. The page's workers only leave work here and read what has come of it.
"""

import contextlib
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from amr2_edge.lanes.client import Client
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.pictures.unconfirmed import Unconfirmed, a_few_examples, unconfirmed
from amr2_edge.records.identity import new_id
from amr2_edge.service.teaching.sorted_pictures import SortedPictures
from amr2_edge.service.teaching.word_server import NoWordsError, word_server
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.store.example_rows import digest_of
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.backbones import patiently
from amr2_edge.tasks.words import Words, ask_words
from amr2_edge.worker import Worker
from amr2_shared.errors import Amr2Error, ImageError, ServerError, UsageError
from amr2_shared.features import Floats32
from amr2_shared.wire import ModelInfo

K = TypeVar("K")
V = TypeVar("V")
Steps = Generator[None, None, None]
"""Work that pauses between its requests, so that other work gets its turn."""
Wording = tuple[tuple[str, str], ...]
MOST_PICTURES = 60
_MOST_SORTINGS, _MOST_WORDINGS, _MOST_EMBEDDINGS = 4, 8, 600
_LIMIT_S = 30.0
_HOLDER = "sorting"
_PAUSE_S, _MOST_PAUSES = 0.1, 100


class Sorter:
    """Any thread may call it, and no call waits for a server.

    ``is_being_timed`` tells by its URL whether a request would make a server look slow just now.
    """

    def __init__(
        self,
        owner: SetupOwner,
        gallery: Gallery,
        is_being_timed: Callable[[str], bool],
        worker: Worker,
    ) -> None:
        self._owner, self._gallery, self._is_being_timed = owner, gallery, is_being_timed
        self._worker, self._lock = worker, threading.RLock()
        self._sortings: dict[int, SortedPictures] = {}
        self._checking: set[Wording] = set()
        self._refusals: dict[Wording, str | None] = {}
        # Only its chores use these two. Their keys begin with the model's features_id.
        self._words: dict[tuple[str | None, Wording], Words] = {}
        self._embeddings: dict[tuple[str | None, bytes], Floats32] = {}

    def has_checked(self, descriptions: Mapping[str, str]) -> bool:
        """Ask again until it has. Raises UsageError if the server refuses one, as too long.

        Where there is no server to ask, they pass.
        """
        wording = tuple(descriptions.items())
        with self._lock:
            if wording in self._refusals:
                if refusal := self._refusals.pop(wording):
                    raise UsageError(refusal)
                return True
            if wording not in self._checking and len(self._checking) < _MOST_WORDINGS:
                self._checking.add(wording)
                self._go_on(self._check(wording))
            return False

    def sorting_of(self, task: PageTask) -> SortedPictures | None:
        """None if the task has other words now, or one of its boxes has been moved."""
        sorting = self._in_place(task.id)
        return sorting if sorting and sorting.is_by_words_of(task) else None

    def start(self, task: PageTask) -> None:
        """New words sort the same pictures as before, which is quick. The same words get others."""
        with self._lock:
            before, same = self._in_place(task.id), self.sorting_of(task)
            if same and same.is_running:
                return
            is_reworded = not same and before and before.task.views == task.views
            sorting = SortedPictures(
                new_id(), task, before.pictures if before and is_reworded else ()
            )
            earlier = set(self._sortings)
            _remember(self._sortings, task.id, sorting, _MOST_SORTINGS)
            for gone in earlier - self._sortings.keys():
                self._gallery.pictures.hold((_HOLDER, gone), ())
            self._go_on(self._sort(sorting))

    def stop_sorting(self, number: int) -> None:
        """What is sorted so far stays."""
        with self._lock:
            if sorting := self._sortings.get(number):
                self._sortings[number] = replace(sorting, is_running=False)

    def _in_place(self, number: int) -> SortedPictures | None:
        if (sorting := self._sortings.get(number)) is None:
            return None
        places = self._gallery.places.of(self._owner.current)
        is_present = all(places.is_present(e.view, e.time, e.result_id) for e in sorting.pictures)
        return sorting if is_present else None

    def _go_on(self, steps: Steps) -> None:
        self._worker.submit("sorting by words", partial(self._step, steps), lasts=True)

    def _step(self, steps: Steps) -> None:
        if self._worker.stopping.is_set():
            steps.close()
        elif next(steps, True) is None:
            self._go_on(steps)

    def _check(self, wording: Wording) -> Steps:
        refusal = None
        try:
            with word_server(self._owner.current.config.servers) as (client, model):
                yield from self._wait_while_timed(client)
                self._read(client, model, wording)
        except (NoWordsError, ServerError):
            pass  # the sorting that follows will tell
        except UsageError as error:
            refusal = str(error)
        finally:
            with self._lock:
                self._checking.remove(wording)
                _remember(self._refusals, wording, refusal, _MOST_WORDINGS)

    def _sort(self, sorting: SortedPictures) -> Steps:
        task, error = sorting.task, None
        try:
            with word_server(self._owner.current.config.servers) as (client, model):
                words = self._read(client, model, tuple(task.descriptions.items()))
                sorting = replace(sorting, pictures=sorting.pictures or self._choose(task))
                read = (self._gallery.pictures.read(each.result_id) for each in sorting.pictures)
                own = list(filter(None, read))
                known = a_few_examples(task, self._owner.examples, own) if own else {}
                examples = {digest_of(file): label for file, label in known.items()}
                files = {digest_of(file): file for file in (*known, *own)}
                keys = {each: (model.features_id, each) for each in files}
                seen = {d: self._embeddings[k] for d, k in keys.items() if k in self._embeddings}
                for digest in [each for each in files if each not in seen]:
                    sorting = sorting.regrouped(words, seen, examples)
                    yield from self._wait_while_timed(client)
                    if not self._publish(sorting):
                        return
                    with contextlib.suppress(ImageError):
                        found = patiently(client.features, files[digest], model, _LIMIT_S)
                        seen[digest] = found.values[: words.width].copy()
                        _remember(self._embeddings, keys[digest], seen[digest], _MOST_EMBEDDINGS)
                sorting = sorting.regrouped(words, seen, examples)
        except Amr2Error as failure:
            error = str(failure)
        except Exception:
            error = "sorting failed; the daemon's log tells why"
            raise
        finally:
            self._publish(replace(sorting, is_running=False, error=error))

    def _choose(self, task: PageTask) -> Sequence[Unconfirmed]:
        owner = self._owner
        found = unconfirmed(task, owner.current, self._gallery, owner.examples, MOST_PICTURES)
        # The history may let go of them while the user looks.
        self._gallery.pictures.hold((_HOLDER, task.id), (each.result_id for each in found))
        return found

    def _wait_while_timed(self, client: Client) -> Steps:
        for _ in range(_MOST_PAUSES):
            yield
            if not self._is_being_timed(client.url):
                return
            self._worker.stopping.wait(_PAUSE_S)

    def _publish(self, sorting: SortedPictures) -> bool:
        """False if it has been stopped or replaced, for then the user's view must not change."""
        with self._lock:
            now = self._sortings.get(sorting.task.id)
            if is_wanted := now is not None and now.id == sorting.id and now.is_running:
                self._sortings[sorting.task.id] = sorting
            return is_wanted

    def _read(self, client: Client, model: ModelInfo, wording: Wording) -> Words:
        if (words := self._words.get(key := (model.features_id, wording))) is None:
            words = ask_words(client, model, dict(wording))
            _remember(self._words, key, words, _MOST_WORDINGS)
        return words


def _remember(known: dict[K, V], key: K, value: V, most: int) -> None:
    """The oldest gives way."""
    known.pop(key, None)
    known[key] = value
    if len(known) > most:
        del known[next(iter(known))]
