"""A task file of version 1, written out by hand as the manual describes it, must always open."""

import json
import zipfile

import numpy as np

import amr2
from tests.support.scenes import examples


def test_a_task_of_version_1(tmp_path, photos, edge_models):
    listed, report = [], {"classes": ["cup", "launch"], "examples": 6, "models": []}
    with zipfile.ZipFile(tmp_path / "old.task", "w") as archive:
        for class_id, files in enumerate(examples(photos, 3).values()):
            for data in files:
                archive.writestr(name := f"examples/{len(listed)}.jpg", data)
                listed.append(
                    {"file": name, "name": name, "class_id": class_id, "group": len(listed)}
                )
        arrays = {"weights": np.eye(2, 4), "bias": np.zeros(2), "landmarks": np.zeros((1, 2))}
        for part, array in arrays.items():
            with archive.open(f"heads/0/{part}.npy", "w") as file:
                np.save(file, array.astype("<f4"))
        head = {"model": "gone", "features_id": "0", "accuracy": 0.9, "familiar_within": 1.0}
        contents = {
            "classes": report["classes"],
            "examples": listed,
            "heads": [head],
            "report": report,
        }
        archive.writestr("task.json", json.dumps({"version": 1} | contents))
    task = amr2.Task.load(tmp_path / "old.task")
    assert task.heads[0].guess(np.float32([0, 1, 0, 0])).class_id == 1
    assert amr2.classify(photos["rocket"], task=task, models=edge_models)[0].label == "launch"
