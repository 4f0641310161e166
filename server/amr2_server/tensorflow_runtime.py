"""The float ResNets under TensorFlow, for hosts with a GPU. Import it only after the fork."""

from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from amr2_models import resnet
from amr2_models.catalogue import Entry
from amr2_shared.classifier import Classifier
from amr2_shared.features import FeatureMap, Features, features_id, pool


class TensorFlowRuntime:
    """A traced graph. Unlike an interpreter, any number of threads may share it."""

    channels = 3
    dtype: type[Any] = np.float32
    quantization = (0.0, 0)

    def __init__(self, entry: Entry) -> None:
        self.size = (entry.input_size, entry.input_size)
        network = resnet.network(entry, with_maps=True)
        self._graph = tf.function(lambda tensor: network(tensor, training=False))

    def __call__(self, tensor: NDArray[Any]) -> NDArray[np.float32]:
        return np.array(self._graph(tensor)[0][0], np.float32)

    def features(self, tensor: NDArray[Any]) -> Features:
        return pool([FeatureMap(each.numpy()[0]) for each in self._graph(tensor)[1:]])


def load(entry: Entry) -> Classifier:
    for gpu in tf.config.list_physical_devices("GPU"):
        tf.config.experimental.set_memory_growth(gpu, True)
    identity = features_id(b"float", entry.weights and entry.weights.sha256, entry.input_size)
    return Classifier(entry.name, TensorFlowRuntime(entry), entry.recipe, resnet.labels(), identity)
