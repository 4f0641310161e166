"""``Pictures`` and ``PictureSaver``, from before there was one store and one worker."""

import contextlib
from collections.abc import Collection, Sequence

from amr2_edge.pictures.chooser import Chooser
from amr2_edge.pictures.store import PictureStore
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.store.pictures import Kind
from amr2_edge.worker import Worker
from amr2_shared.errors import StoreError

_PATIENCE_S = 2.0


class Pictures(PictureStore):
    def recall(self) -> None:
        super().recall()
        with contextlib.suppress(StoreError):
            self.make_room()

    def read(self, result_id: str) -> bytes | None:
        return super().read(result_id)

    def add(self, result_id: str, key: ViewId, kind: Kind, jpeg: bytes) -> None:
        """It is written at once. Raises OSError."""
        self.keep(result_id, key, jpeg, kind=kind)
        try:
            self.write(result_id)
        except StoreError as error:
            raise OSError(str(error)) from None


class PictureSaver(Chooser):
    def __init__(self, pictures: PictureStore) -> None:
        super().__init__(pictures, Worker())

    def __contains__(self, result_id: str) -> bool:
        return result_id in self.pictures

    def start(self) -> None:
        self.pictures.recall()

    def stop(self) -> None:
        self.close()
        self._worker.stop(_PATIENCE_S)

    def read(self, result_id: str) -> bytes | None:
        return self.pictures.read(result_id)

    def offer(
        self, jobs: Sequence[Job], results: Sequence[Result], of_events: Collection[str | None]
    ) -> None:
        self.offer_results(list(zip(jobs, results, strict=True)), of_events)

    def offer_frame(self, frame: Job) -> None:
        self.offer_whole(frame, frame.source_name)
