"""Converts tiny real classifiers that name a picture's main colour. Run in a process of its own."""

import sys
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf


def network(softmax=True, detector=False):
    """Takes −1 to 1, and is wider than it is high."""
    image = keras.Input((8, 12, 3), batch_size=1)
    scores = keras.layers.Rescaling(3.0)(keras.layers.GlobalAveragePooling2D()(image))
    scores = keras.layers.Softmax()(scores) if softmax else scores
    return keras.Model(
        image, [scores, keras.layers.AveragePooling2D(2)(image)] if detector else scores
    )


def convert(model, dtype=None):
    converter = tf.lite.TFLiteConverter.from_keras_model(model)
    if dtype:
        corners = np.array(np.meshgrid(*[[-1, 1]] * 3), np.float32).reshape(3, -1).T
        converter.representative_dataset = lambda: ([np.tile(c, (1, 8, 12, 1))] for c in corners)
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.inference_input_type = converter.inference_output_type = dtype
    return converter.convert()


if __name__ == "__main__":
    for name, content in {
        "float": convert(network()),
        "logits": convert(network(softmax=False)),
        "int8": convert(network(), tf.int8),
        "uint8": convert(network(), tf.uint8),
        "detector": convert(network(detector=True)),
    }.items():
        Path(sys.argv[1], f"{name}.tflite").write_bytes(content)
