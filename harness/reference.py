"""The optional reference data, and what is known about the stand-by photos."""

import csv
import os
from pathlib import Path

ROOT = Path(__file__).parents[1]
_folder = os.environ.get("AMR2_TEST_DATA")
REFERENCE = Path(_folder).absolute() if _folder and Path(_folder).is_dir() else None
ESPRESSO = 967


def expected(folder):
    """The rows of a reference folder's ``expected.csv``; one placeholder if there is no data."""
    if REFERENCE is None:
        return [{}]
    with (REFERENCE / folder / "expected.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def first_column(row):
    return next(iter(row.values()), "none")
