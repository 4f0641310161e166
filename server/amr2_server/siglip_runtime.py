"""SigLIP 2 as a hosted model. Load it only after the fork, for OpenVINO starts threads."""

from typing import Any

from numpy.typing import NDArray
from PIL import Image

from amr2_models.embedders import EmbedderFile
from amr2_models.siglip import graph, pictures
from amr2_models.siglip.text import TextTower
from amr2_models.siglip.weights import Weights
from amr2_server.hosted import Hosted
from amr2_server.openvino_runtime import compile_for
from amr2_server.pool import Pool
from amr2_server.runtimes import OPENVINO
from amr2_shared.features import Features
from amr2_shared.memory import give_back_free_memory
from amr2_shared.wire import ModelInfo


class PictureTower:
    """It serves one thread at a time."""

    def __init__(self, weights: Weights, compiled: Any) -> None:
        self.prepare_whole = pictures.preprocessor(weights)
        self._patch_side = pictures.patch_side(weights)
        self._request = compiled.create_infer_request()

    def features(self, tensor: NDArray[Any]) -> Features:
        self._request.get_input_tensor().data[0] = pictures.patches(tensor, self._patch_side)
        embedding, *maps = (each[0] for each in self._request.infer(share_outputs=True).values())
        return pictures.pool(embedding[0], maps)


def host(file: EmbedderFile, threads: int, copies: int) -> Hosted:
    """So many interpreters that share the weights, each on so many threads."""
    weights = Weights(file.path)
    compiled = compile_for(graph.network(weights), threads, copies)
    towers = [PictureTower(weights, compiled) for _ in range(copies)]
    for tower in towers:  # the first picture takes longest
        tower.features(tower.prepare_whole(Image.new("RGB", (64, 64))))
    info = ModelInfo(
        name=file.name,
        accuracy=file.accuracy,
        input_size=pictures.input_size(weights),
        label_set="none",
        features_id=file.features_id,
        runtime=OPENVINO,
        classifies=False,
        knows_words=True,
    )
    weights.let_go()
    give_back_free_memory()
    return Hosted(info, towers[0], Pool(towers), TextTower(weights))
