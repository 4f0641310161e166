"""Tables of readings, as spreadsheets save them."""

import pytest

from amr2_edge.sources.labels.reading_tables import ReadingTable
from amr2_shared.errors import UsageError


def read(folder, cells, header="path;value", unit=None):
    separator = header[4]
    rows = (f"{number}.jpg{separator}{cell}" for number, cell in enumerate(cells))
    (folder / "readings.csv").write_text("\n".join([header, *rows]))
    return ReadingTable(folder / "readings.csv").readings(unit)


@pytest.mark.parametrize(
    ("header", "cells", "values", "unit"),
    [
        ("path;value", ["1,5", "2", ",5", "\u22123,25", ""], [1.5, 2, 0.5, -3.25], None),
        ("path;value", ["1,234", "0,500"], [1.234, 0.5], None),
        ("path;value", ["1.234", "2,5", "1.000,5"], [1234, 2.5, 1000.5], None),
        ("path;value", ["1\u202f234,5 l", "1'200l", "1,5E+02"], [1234.5, 1200, 150], "l"),
        ("path,value", ["1.234", "2.345"], [1.234, 2.345], None),
        ("path,value", ['"1,234"', "2.5"], [1234, 2.5], None),
        ("path,value", ['"1,5 bar"', "2 Bar"], [1.5, 2], "bar"),
        ("path,value", ["1 cup", "2 cups"], [1, 2], "cups"),
        ("path,value", ["45%", "50 %"], [45, 50], "%"),
        ("path\tReading (m³)", ["1.5", "2 m³"], [1.5, 2], "m³"),
        ("path;value;unit", ["-1,5;°C", "2;"], [-1.5, 2], "°C"),
    ],
)
def test_numbers_and_their_unit_are_read(tmp_path, header, cells, values, unit):
    found = read(tmp_path, cells, header)
    assert [each.value for each in found] == values
    assert {each.unit for each in found} == {unit}


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("path;value", ["5", "1.234"], "line 3: '1.234' may be 1.234 or 1234"),
        ("path;value", ["1,5", "2.5", "1,234"], "may be 1.234 or 1234"),
        ("path,value", ['"1,234"'], "may be 1.234 or 1234"),
        ("path,value", ["1,5"], "more cells than the header"),
        ("path;value", ["1 bar", "20 psi"], "line 3: the unit is 'psi'"),
        ("path;value", ["1 mW", "2 MW"], "the unit is 'MW'"),
        ("path;value [bar]", ["20 psi"], "the unit is 'psi'"),
        ("path;value", ["1e12"], "over a billion"),
        ("path;level", ["1"], "is called value"),
        *(
            ("path;value", [cell], "is no number")
            for cell in ("nan", "3-4", "1/2", "1.2.3", "5 ft 3", "#N/A", "12:30", "01.05.2024")
        ),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, header, cells, cause):
    with pytest.raises(UsageError, match=cause):
        read(tmp_path, cells, header)


def test_a_unit_that_the_user_gives_must_be_the_tables(tmp_path):
    with pytest.raises(UsageError, match="'psi', but otherwise it is 'bar'"):
        read(tmp_path, ["20 psi"], unit="bar")


def test_a_picture_has_one_value(tmp_path):
    assert len(read(tmp_path, ["1\n0.jpg;1,0"])) == 1
    with pytest.raises(UsageError, match="has the value 1 already"):
        read(tmp_path, ["1\n0.jpg;2"])
