"""A camera on a lamp, whose colours the tiny SigLIP 2 can name."""

import numpy as np
from PIL import Image

from amr2_shared.images import as_jpeg
from harness.processes import wait_for
from tests.support.stepped import Stepped, camera

WORDS = {"stop": "a red light", "go": "a green light"}
BETWEEN = {f"{red} red": (red, 240 - red, 50) for red in range(106, 136)}
"""Colours from greenish to reddish, of which the words cannot be sure in the middle."""
_LEVELS = {"red": (190, 50, 50), "green": (50, 190, 50)} | BETWEEN


def lamp(colour, seed):
    """Each seed gives another picture of that colour."""
    chance = np.random.default_rng(seed)
    levels = chance.uniform(0.8, 1.1) * np.array(_LEVELS[colour]) + chance.normal(0, 18, (6, 6, 3))
    small = Image.fromarray(levels.clip(0, 255).astype(np.uint8))
    return as_jpeg(small.resize((120, 120), Image.Resampling.BICUBIC))


class Lamp(Stepped):
    """The camera ``lamp``, with the page's task 1 once :meth:`begin` has made it."""

    def __init__(self, folder, models, *urls):
        servers = [{"url": url, "name": f"pc{place}"} for place, url in enumerate(urls)]
        super().__init__(folder, models[:1], sources=[camera("lamp")], servers=servers)
        self.colours = {}
        """What each result's picture shows."""

    def begin(self, **counts):
        task = {"name": "lamp", "classes": list(WORDS), "views": [["lamp", None]]}
        self.ask("POST", "/tasks", json=task)
        self.see(**counts)

    def see(self, **counts):
        """Returns the last result, once the pictures of all are kept."""
        gallery, before = self.daemon.gallery, len(self.colours)
        gallery.chooser.note_visitor()
        for colour, count in counts.items():
            for _ in range(count):
                self.show("lamp", lamp(colour, len(self.colours)), 1)
                result = self.results()[-1]
                self.colours[result.id] = colour
        new = list(self.colours)[before:]
        wait_for(lambda: all(each in gallery.pictures for each in new), "the pictures")
        return result if counts else None
