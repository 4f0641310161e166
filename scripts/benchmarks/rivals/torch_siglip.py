"""SigLIP 2 in ``transformers`` on PyTorch, with no server around it.

It runs in an environment of its own, with the checkpoint's folder and a number of threads as its
arguments. Each line of input is JSON with ``paths`` or ``tokens``; the answer is a line of vectors.
"""

import json
import sys

import numpy as np
import torch
from PIL import Image
from transformers import SiglipModel


def pixels(path):
    picture = Image.open(path).convert("RGB").resize((224, 224), Image.Resampling.BILINEAR)
    return torch.from_numpy(np.asarray(picture, np.float32) / 127.5 - 1).permute(2, 0, 1)


def main(folder, threads):
    torch.set_num_threads(int(threads))
    model = SiglipModel.from_pretrained(folder).eval()
    for asked in map(json.loads, sys.stdin):
        with torch.inference_mode():
            if "paths" in asked:
                output = model.vision_model(torch.stack(list(map(pixels, asked["paths"]))))
            else:
                output = model.text_model(torch.tensor(asked["tokens"]))
        print(json.dumps(torch.nn.functional.normalize(output.pooler_output).tolist()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
