import pytest

from amr2_edge.sources.labelled import Example, load_examples
from amr2_shared.errors import UsageError

LABELS = ("tench", "crane", "great white shark", "crane")


@pytest.fixture
def load(tmp_path):
    (tmp_path / "images").mkdir()
    for name in ("a.jpg", "b é.jpg"):
        (tmp_path / "images" / name).touch()

    def load(text, encoding="utf-8"):
        (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        examples = load_examples(tmp_path / "labels.csv", LABELS)
        return [(path.relative_to(tmp_path).as_posix(), class_id) for path, class_id in examples]

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "path,class_id\nimages/a.jpg,0\nimages/b é.jpg,2",
        " Path ; Class ID \r\n\r\nimages\\a.jpg ; 0\r\n;\r\n.\\images\\b é.jpg;2,0\r\n",
        'sep=,\nMy photos,,\n"LABEL","note","File"\nTench,,images/a.jpg\n'
        'great_white_shark,"big, grey","images/b é.jpg"\n',
        "path\tclass_id\rC:\\data\\images\\a.jpg\t0.0\rD:\\images\\b é.jpg\t002\r",
    ],
)
def test_tables_as_spreadsheets_save_them(load, text, encoding):
    assert load(text, encoding) == [("images/a.jpg", 0), ("images/b é.jpg", 2)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("images/b é.jpg,crane", r"'crane' names the classes \[1, 3\]"),
        ("images/a.jpg,2", "line 2 gives this image another class"),
        ("images/b é.jpg,4", "class ids run from 0 to 3"),
        ("images/b é.jpg,1.5", "unknown class"),
        ("images/b é.jpg,tensh", "unknown class 'tensh'; did you mean 'tench'"),
        ("images/b é.jpg,1,2", "more cells"),
        ("images/b é.jpg", "the path or the class is empty"),
        ("images/c.jpg,1", "no file 'images/c.jpg'"),
    ],
)
def test_an_ambiguous_row_is_named_by_its_line(load, row, message):
    with pytest.raises(UsageError, match=f"labels.csv: line 4: {message}"):
        load(f"path,class_id\nimages/a.jpg,0\n\n{row}\n")


def test_a_folder_for_each_class(tmp_path):
    for name in ("1/a.jpg", "Great_White_Shark/b.png", "tench/Thumbs.db", ".git/c.jpg"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    assert load_examples(tmp_path, LABELS) == [
        Example(tmp_path / "1/a.jpg", 1),
        Example(tmp_path / "Great_White_Shark/b.png", 2),
    ]
