import pytest

from amr2_edge.evaluation.times_table import read_times
from amr2_shared.errors import UsageError


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "times.csv").write_text(text, encoding)
        return [row[:3] for row in read_times(tmp_path / "times.csv")]

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "model,device,seconds 128,seconds 512\na,edge,0.01,0.011\nb,pc,0.28,1.25\n",
        "Our Pi 4;;\n\nModel;Device;small (s);large (s)\na;Edge.;0,01;0,011\n;;;\nb;pc;0,28;1,25\n",
        "device\tms_small\tmodel\tlarge [ms]\nedge\t10 ms\ta\t11\npc\t280\tb\t1250\n",
        "model,device,s,images/s,top-1,ms\na,edge,0.01,100,0.4,11\nb,pc,.28,3,0.8,1.25e3\n",
    ],
)
def test_a_table_is_read_as_people_save_it(read, text, encoding):
    assert read(text, encoding) == [("a", "edge", (0.01, 0.011)), ("b", "pc", (0.28, 1.25))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("model,device,time\na,edge,10", "line 1: add a column of seconds or ms"),
        ("model,seconds\na,1", "add a column 'device'"),
        ("model,device,s\na,pi,1", "no model has the device edge"),
        ("model,device,s\na,edge,1\nb,egde,2", "line 3: 'egde' is nearly edge"),
        ("model,device,s\na,edge,0,5", "line 2: a cell has no heading"),
        ("model,device,s\na,edge", "line 2: .* is empty"),
        ("model,device,s\na,edge,fast", "line 2: 'fast' is no number"),
        ("model,device,s\na,edge,0", "must be over 0"),
        ("model,device,s\na,edge,-1", "must be over 0"),
        ("model,device,s\na,edge,40 ms", "not in its column's unit"),
        ("model;device;ms\na;edge;1,250", "may be 1.25 or 1250"),
        ("model,device,s\na,edge,1\na,edge,2", "line 3: a on edge has other times"),
        ("model,device,s\n" + "a,edge,1\n" * 101, "at most 100 models"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(UsageError, match=message):
        read(text)
