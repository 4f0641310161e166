"""Trail cameras' cards. The photo ``cat`` stands for an elk, and ``rocket`` for the empty scene."""

import io
from datetime import datetime, timedelta

from PIL import ExifTags, Image

from amr2_edge.records.job import Result
from tests.support.scenes import examples

DUSK = datetime(2024, 5, 1, 18)
HOUR = 3600


class Trail:
    """A task's examples, and photos that look exactly like them."""

    def __init__(self, photos):
        self.examples = examples(photos, cat="elk", coffee="fox", rocket="nothing")

    def photo(self, label, seconds):
        """Taken so many seconds after dusk. With None, it has no EXIF."""
        if seconds is None:
            return self.examples[label][0]
        exif, taken = Image.Exif(), DUSK + timedelta(seconds=seconds)
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}"}
        with Image.open(io.BytesIO(self.examples[label][0])) as picture:
            picture.save(file := io.BytesIO(), "JPEG", exif=exif, quality="keep")
        return file.getvalue()

    def put(self, folder, shots):
        """``shots`` has a label for each time. Returns the files."""
        folder.mkdir(parents=True, exist_ok=True)
        files = [folder / f"IMG_{seconds:06}.JPG" for seconds in shots]
        for file, (seconds, label) in zip(files, shots.items(), strict=True):
            file.write_bytes(self.photo(label, seconds))
        return files


def seen(seconds=0, folder="card", unfamiliar=False, region=None, offset=None, **chances):
    """A result with these probabilities. The class ``nothing`` has what is left."""
    chances = {"elk": 0.0, "fox": 0.0, "nothing": round(1 - sum(chances.values()), 4)} | chances
    label = max(chances, key=chances.get)
    return Result(
        f"{folder}/clip.mp4" if offset is not None else f"{folder}/{seconds}.jpg",
        label=label,
        confidence=chances[label],
        probabilities=chances,
        taken_at=DUSK.timestamp() + seconds + (offset or 0),
        unfamiliar=unfamiliar,
        region=region,
        offset=offset,
    )
