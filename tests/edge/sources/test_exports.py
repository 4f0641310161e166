"""What labelling tools export is read as the classes that its images were given."""

import json

import pytest

from amr2_edge.sources.labelled import load_examples, load_named
from amr2_edge.tasks.examples import examples_of
from amr2_shared.errors import UsageError
from tests.support.folders import picture


def listing(labels):
    files = [
        {
            "path": path,
            "label": {"type": "label", "label": label} if label else {"type": "unlabeled"},
        }
        for path, label in labels.items()
    ]
    return json.dumps({"version": 1, "files": files})


def write(root, files):
    for each in files:
        name, text = (each, None) if isinstance(each, str) else each
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(picture(8) if text is None else text.encode())
    return root


LABEL_STUDIO = (
    '"annotation_id","annotator","choice","id","image","lead_time"\n'
    '1,"1","cat",1,"/data/upload/3/0a1b2c3d-my_A.jpg",2.5\n'
    '2,"1","dog",2,"/data/local-files/?d=set%201/B.jpg",1.5\n'
    '3,"1","",3,"/data/upload/3/X.jpg",1.5\n'
    '4,"1","{""choices"": [""cat"", ""dog""]}",4,"/data/upload/3/X.jpg",1.5\n'
)
# The image with an A in its name is a cat, that with a B is a dog, and any other has no class.
EXPORTS = {
    "class folders": ["cat/A.jpg", "dog/B.jpg", ("notes.csv", "path,label\ncat/A.jpg,dog")],
    "Roboflow folders": [
        *("train/cat/A_jpg.rf.1.jpg", "valid/dog/B_jpg.rf.2.jpg", "test/Unlabeled/X_jpg.rf.3.jpg"),
        ("README.roboflow.txt", "Exported"),
    ],
    "Roboflow with one split": ["train/cat/A.jpg", "train/dog/B.jpg"],
    "Roboflow one-hot": [
        *("train/A.jpg", "train/X.jpg", "train/Y.jpg", "test/B.jpg"),
        (
            "train/_classes.csv",
            "filename,Unlabeled,cat,dog\nA.jpg,0,1,0\nX.jpg,1,0,0\nY.jpg,0,1,1",
        ),
        ("test/_classes.csv", "filename, dog\nB.jpg, 1\n"),
    ],
    "one-hot": ["A.jpg", "B.jpg", ("labels.csv", "file;cat;dog\nA.jpg;1;0\nB.jpg;0;1")],
    "Edge Impulse names": ["training/cat.A.jpg.4h2k.jpg", "testing/dog.B.jpg"],
    "Edge Impulse lists": [
        *("training/old.A.jpg", "training/X.jpg", "testing/B.jpg"),
        ("training/info.labels", listing({"old.A.jpg": "cat", "X.jpg": None})),
        ("testing/info.labels", listing({"B.jpg": "dog"})),
    ],
    "Edge Impulse list on top": [
        *("training/A.jpg", "testing/B.jpg"),
        ("info.labels", listing({"training/A.jpg": "cat", "testing/B.jpg": "dog"})),
    ],
    "Label Studio": ["my A.jpg", "set 1/B.jpg", "set 2/B.jpg", ("project-3.csv", LABEL_STUDIO)],
}


@pytest.mark.parametrize("wrapper", ["", "pets.v1/pets"])
@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_classes(tmp_path, export, wrapper):
    write(tmp_path / wrapper, EXPORTS[export])
    write(tmp_path, ["__MACOSX/pets/._A.jpg"])
    pairs = load_named(tmp_path)
    found = {label: path for path, label in pairs}
    assert sorted(label for _, label in pairs) == ["cat", "dog"]
    assert "A" in found["cat"].name
    assert "B" in found["dog"].name
    assert "set 2" not in found["dog"].parts
    examples = load_examples(tmp_path, ["dog", "train", "cat"])
    assert set(examples) == {(found["dog"], 0), (found["cat"], 2)}


def test_a_table_or_a_split_may_be_named_itself_and_what_is_left_out_is_said(tmp_path, caplog):
    write(tmp_path, EXPORTS["Roboflow one-hot"])
    for path in ("train", "train/_classes.csv"):
        assert load_named(tmp_path / path) == [(tmp_path / "train/A.jpg", "cat")]
    assert "left out 2 images with no class or with several, the first on line 3" in caplog.text


@pytest.mark.parametrize("classes", [("car", "train"), ("invalid", "valid"), ("test", "valid")])
def test_classes_may_be_called_as_splits_are(tmp_path, classes):
    write(tmp_path, [f"{name}/a.b.jpg" for name in classes])
    assert tuple(label for _, label in load_named(tmp_path)) == classes


def test_one_class_with_subfolders_is_no_wrapper_when_the_classes_are_known(tmp_path):
    write(tmp_path, ["train/monday/a.jpg", "train/tuesday/b.jpg"])
    assert [each.class_id for each in load_examples(tmp_path, ["car", "train"])] == [1, 1]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (["train/a.jpg", "valid/b.jpg", "test/c.jpg"], "no labelled images"),
        (["train/a.jpg", ("train/_annotations.coco.json", "{}")], "with boxes"),
        (["train/images/a.jpg", ("train/labels/a.txt", "0"), "valid/images/b.jpg"], "with boxes"),
        (["training/a.jpg", ("training/info.labels", "{")], "not Edge Impulse's list"),
        ([("p.csv", LABEL_STUDIO)], "put the images in or below"),
        (["a/my A.jpg", "b/my A.jpg", ("p.csv", LABEL_STUDIO)], "may be .*a/my A.jpg or"),
        ([("_classes.csv", "filename,a,b\nx.jpg,1,0\ny.jpg,2,0")], "line 3: 'a' is '2'"),
        ([("_classes.csv", "image,mood\nx.jpg,sad")], "none of the columns image, mood"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, files, message):
    with pytest.raises(UsageError, match=message):
        load_named(write(tmp_path, files))


def test_spellings_of_a_class_are_joined_with_a_warning(tmp_path, caplog):
    rows = "path,label\na,Empty\nb,empty\nc,empty\na,EMPTY\nd,A\ne,a"
    table = write(tmp_path, [("labels.csv", rows)]) / "labels.csv"
    assert [label for _, label in load_named(table)] == ["empty"] * 3 + ["A", "a"]
    assert "'Empty' is taken as 'empty'" in caplog.text
    folder = write(tmp_path / "set", ["train/Half open/a.jpg", "valid/half_open/b.jpg"])
    assert len({label for _, label in load_named(folder)}) == 1
    assert {e.label for e in examples_of({"Empty": picture(8), "empty": picture(9)})} == {"Empty"}
