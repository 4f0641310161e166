"""Tables of marks, and the exports of boxes."""

import json

import pytest
from PIL import ExifTags, Image

from amr2_edge.records.findings import Thing
from amr2_edge.sources.labelled import load_named
from amr2_edge.sources.labels.marks import load_marks
from amr2_shared.errors import UsageError
from amr2_shared.images import decode

BUS = Thing("bus", 0.25, 0.5, width=0.3, height=0.2)
"""From 20, 40 to 80, 60 in a picture of 200 by 100."""
VOC = """<annotation><filename>old name.jpg</filename>
<size><width>{}</width><height>{}</height></size>{}</annotation>"""
VOC_BUS = """<object><name>bus</name><part><name>wheel</name></part>
<bndbox><xmin>20</xmin><ymin>40.0</ymin><xmax>80</xmax><ymax>60</ymax></bndbox></object>"""
YOLO_BUS = "1 0.25 0.5 0.3 0.2\n"


def coco(*names, **more):
    images = [{"id": n, "file_name": f, "width": 200, "height": 100} for n, f in enumerate(names)]
    boxes = [{"image_id": 0, "category_id": 7, "bbox": [20, 40, 60, 20], **more}]
    kinds = [{"id": 0, "name": "vehicles"}, {"id": 7, "name": "bus"}]
    return json.dumps({"images": images, "annotations": boxes, "categories": kinds})


def made(root, files):
    """A file with no text is a picture."""
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if text is None:
            Image.new("RGB", (200, 100)).save(root / name)
        else:
            (root / name).write_text(text)
    return root


def read(root, name=""):
    return {str(path.relative_to(root)): own for path, own in load_marks(root / name).items()}


@pytest.mark.parametrize(
    "table",
    [
        "path,label,left,top,right,bottom\na.jpg,bus,.1,.4,.4,.6\nb.jpg\n",
        "\ufeffMy street\n\nFile;Class;Left;Top;Right;Bottom\r\n"
        "a.jpg;bus;0,1;0,4;0,4;0,6\r\nb.jpg;;;;;",
        "path\tlabel\tleft\ttop\tright\tbottom\na.jpg\tbus\t10%\t40%\t40%\t60%\nb.jpg\tNothing\n",
        "path,label,x,y,left,top,right,bottom\n" + "a.jpg,bus,,,.1,.4,.4,.6\n" * 2 + "b.jpg\na.jpg",
        "filename,width,height,class,xmin,ymin,xmax,ymax\na.jpg,200,100,bus,20,40,80,60\nb.jpg,200,100",
    ],
)
def test_a_table_is_read_as_spreadsheets_and_tools_write_it(tmp_path, table):
    made(tmp_path, {"a.jpg": None, "b.jpg": None, "marks.csv": table})
    assert read(tmp_path, "marks.csv") == read(tmp_path) == {"a.jpg": (BUS,), "b.jpg": ()}


def test_taps_have_no_sides_and_a_kind_has_one_spelling(tmp_path):
    made(tmp_path, {"m.csv": "path,label,x,y\na.jpg,hen,0,1\na.jpg,Hen,.5,.25\na.jpg,hen,.1,.1"})
    assert read(tmp_path, "m.csv")["a.jpg"][:2] == (Thing("hen", 0, 1), Thing("hen", 0.5, 0.25))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("path,label,x,y\na.jpg,bus,120,80", "line 2: 120 is no share.*pixels"),
        ("path,label,x,y\na.jpg,bus,0.5,", "line 2: y is empty"),
        ("path,label,x,y\na.jpg,bus,nan,0.5", "x is 'nan'"),
        ("path,label,x,y\na.jpg,bus,0,5,0,5", "more cells than the header"),
        ("path,label,x,y\na.jpg,bus", "'bus' has no place"),
        ("path,label,x,y\na.jpg,,.5,.5", "has no label"),
        ("path,label,x,y\n,bus,.5,.5", "path is empty"),
        ("path,x,y\na.jpg,1,0", "no column is called label"),
        ("path,label,left,top,right,bottom\na.jpg,bus,.5,.5,.1,.1", "not its width and height"),
        ("path,label\na.jpg,bus", "no columns say where"),
        ("a.jpg,bus,.5,.5", "begin the file with the line path,label,x,y"),
        ("", "no marked pictures"),
    ],
)
def test_a_bad_table_is_refused_with_its_line_and_the_remedy(tmp_path, table, message):
    with pytest.raises(UsageError, match=message):
        read(made(tmp_path, {"marks.csv": table}), "marks.csv")


def test_a_table_of_marks_that_is_given_as_classes_points_to_the_flag(tmp_path):
    made(tmp_path, {"m.csv": "path,label,x,y\na.jpg,bus,.5,.5\na.jpg,car,.1,.1"})
    with pytest.raises(UsageError, match="give it as --marks"):
        load_named(tmp_path / "m.csv")


@pytest.mark.parametrize(
    ("files", "marked", "empty"),
    [
        (
            {"train/_annotations.coco.json": coco("a.jpg", "b.jpg"), "valid/a.jpg": None},
            *("train/a.jpg", "train/b.jpg"),
        ),
        (
            {"annotations/instances_val17.json": coco("a.jpg", "b.jpg"), "train17/a.jpg": None},
            *("val17/a.jpg", "val17/b.jpg"),
        ),
        (
            {
                "Annotations/a.xml": VOC.format(200, 100, VOC_BUS),
                "Annotations/b.xml": VOC.format(200, 100, ""),
                "SegmentationClass/a.png": None,
            },
            *("JPEGImages/a.jpg", "JPEGImages/b.jpg"),
        ),
        ({"a.xml": VOC.format(0, 0, VOC_BUS), "b.xml": VOC.format(0, 0, "")}, "a.jpg", "b.jpg"),
        (
            {
                "data.yaml": "nc: 2\nnames: ['car, small',\n  bus]  # two\n",
                "train/labels/a.txt": YOLO_BUS,
                "valid/labels/a.txt": "",
                "test/images/unmarked.jpg": None,
            },
            *("train/images/a.jpg", "valid/images/a.jpg"),
        ),
        (
            {
                "street.yml": "names:\n  0: car\n  1: 'bus' # long\ntrain: images/train\n",
                "labels/train/a.txt": "1 .1 .4 .4 .4 .4 .6 .2 .5",
            },
            *("images/train/a.jpg", "images/train/b.jpg"),
        ),
        ({"data.yaml": "names:\n- car\n- bus\nnc: 2", "a.txt": YOLO_BUS}, "a.jpg", "b.jpg"),
        ({"classes.txt": "car\nbus\n", "a.txt": YOLO_BUS, "b.txt": ""}, "a.jpg", "b.jpg"),
    ],
)
def test_each_export_gives_the_same_marks(tmp_path, files, marked, empty):
    made(tmp_path, files | {marked: None, empty: None})
    assert read(tmp_path) == {marked: (BUS,), empty: ()}
    for name in (name for name in files if name.endswith((".json", "ml")) and "xml" not in name):
        assert read(tmp_path, name) == {marked: (BUS,), empty: ()}


@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_a_box_on_a_photo_that_is_stored_on_its_side_stays_on_its_thing(tmp_path, orientation):
    picture, exif = Image.new("RGB", (200, 100)), Image.Exif()
    picture.paste("white", (20, 10, 80, 30))
    exif[ExifTags.Base.Orientation] = orientation
    picture.save(tmp_path / "a.jpg", exif=exif)
    upright = decode((tmp_path / "a.jpg").read_bytes())
    left, top, right, bottom = upright.convert("1", dither=Image.Dither.NONE).getbbox()
    as_stored = json.loads(coco("a.jpg", bbox=[20, 10, 60, 20]))
    as_shown = json.loads(coco("a.jpg", bbox=[left, top, right - left, bottom - top]))
    as_shown["images"][0] |= {"width": 100, "height": 200}
    made(tmp_path, {"stored.json": json.dumps(as_stored), "shown.json": json.dumps(as_shown)})
    assert read(tmp_path, "stored.json") == read(tmp_path, "shown.json")


@pytest.mark.parametrize(
    ("files", "name", "message"),
    [
        ({"c.json": "{"}, "c.json", "not COCO's file"),
        ({"c.json": coco("a.jpg", bbox=[1])}, "", r"annotations\.0\.bbox"),
        ({"c.json": coco("a.jpg", category_id=3)}, "", "category 3"),
        ({"c.json": coco("a.jpg", bbox=[300, 0, 9, 9])}, "", "outside its picture"),
        ({"c.json": coco("a.jpg", iscrowd=1)}, "", "no marked pictures"),
        ({"a.xml": "<annotation><object>"}, "", "not Pascal VOC's"),
        ({"a.xml": VOC.format(1, 1, "")}, "a.xml", "name its whole folder"),
        ({"a.txt": YOLO_BUS}, "", "nothing names the classes"),
        ({"a.txt": YOLO_BUS, "classes.txt": "car"}, "", "line 1: the class 1 has no name"),
        ({"a.txt": "0 50 50 60 20", "classes.txt": "car"}, "", "pixels"),
        ({"a.txt": "a bus", "classes.txt": "car"}, "", "not a box of YOLO"),
        ({"e.zip": ""}, "e.zip", "unzip it"),
    ],
)
def test_a_bad_export_is_refused(tmp_path, files, name, message):
    with pytest.raises(UsageError, match=message):
        read(made(tmp_path / "deep" / "down", files | {"a.jpg": None}), name)
