"""A slow model's features of the reference images, kept in the cache from one run to the next."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

from tqdm import tqdm

from amr2_edge.lanes.client import Client
from amr2_models.cache import cache_dir
from amr2_shared.cores import usable_cores
from amr2_shared.features import Block, Features
from amr2_shared.files import write_atomically
from amr2_shared.wire import ModelInfo


class Remembered:
    """They are kept by the model's build and the image's bytes, so none is ever outdated."""

    def __init__(self, client: Client, model: ModelInfo) -> None:
        self._client, self._model = client, model
        self._folder = cache_dir() / "benchmark-features" / str(model.features_id)

    def features(self, file: bytes) -> Features:
        path = self._folder / hashlib.sha256(file).hexdigest()[:32]
        if not path.exists():
            found = self._client.features(file, self._model, 300)
            write_atomically(path, json.dumps(found.blocks).encode() + b"\n" + found.packed())
        blocks, values = path.read_bytes().split(b"\n", 1)
        return Features.unpack(tuple(Block(*each) for each in json.loads(blocks)), values)

    def of_all(self, files: list[bytes]) -> list[Features]:
        with ThreadPoolExecutor(usable_cores()) as pool:
            found = pool.map(self.features, files)
            return list(tqdm(found, total=len(files), unit=" images", leave=False, disable=None))
