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


def takes(white, rescaled=True, convolves=False, channels_first=False):
    """For pixels from 0 to ``white``. Fed -1 to 1, it calls everything green."""
    image = x = keras.Input((3, 8, 12) if channels_first else (8, 12, 3), batch_size=1)
    x = keras.layers.Permute((2, 3, 1))(x) if channels_first else x
    x = keras.layers.Rescaling(1 / white)(x) if rescaled else x
    if convolves:
        x = keras.layers.Conv2D(
            3, 1, kernel_initializer=keras.initializers.Constant(np.eye(3)[None, None])
        )(x)
    x = keras.layers.ReLU()(keras.layers.Rescaling(1.0 if convolves else 9.0)(x))
    dense = keras.layers.Dense(3, "softmax")
    model = keras.Model(image, dense(keras.layers.GlobalAveragePooling2D()(x)))
    dense.set_weights([np.eye(3) * (9 if convolves else 1), np.array([0, 0.5, 0])])
    return model


def binary(activation):
    """Whether the picture is blue."""
    image, dense = keras.Input((8, 12, 3), batch_size=1), keras.layers.Dense(1, activation)
    model = keras.Model(image, dense(keras.layers.GlobalAveragePooling2D()(image)))
    dense.set_weights([np.array([[-1.0], [0], [1]]), np.array([0.3])])
    return model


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
        "0-255": convert(takes(255)),
        "0-255-folded": convert(takes(255, convolves=True)),
        "0-1": convert(takes(1, rescaled=False)),
        "channels-first": convert(takes(255, channels_first=True)),
        "sigmoid": convert(binary("sigmoid")),
        "one-logit": convert(binary(None)),
    }.items():
        Path(sys.argv[1], f"{name}.tflite").write_bytes(content)
