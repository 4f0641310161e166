"""An installation that has something of everything, and moving it to another."""

import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from amr2_shared.images import as_jpeg
from tests.support import set_up
from tests.support.stepped import Stepped


def lamp(colour, seed):
    """With enough of a pattern that a camera which shows it does not count as covered."""
    light = np.random.default_rng(0).uniform(0.2, 1, (12, 12, 1))
    tint = np.random.default_rng(seed).normal(0, 12, (12, 12, 3))
    levels = light * {"red": (255, 90, 90), "green": (90, 255, 90)}[colour] + tint
    small = Image.fromarray(levels.clip(0, 255).astype(np.uint8))
    return as_jpeg(small.resize((144, 144), Image.Resampling.NEAREST))


SECRETS = ("pw-of-yard", "token-of-hook", "key-of-hook")
LAMPS = {"go": [lamp("green", n) for n in range(4)], "stop": [lamp("red", n) for n in range(4)]}


def empty_site(folder, models, **settings):
    return Stepped(folder, models[:1], **{"sources": []} | settings)


def furnish(site, place):
    """A camera with a password and one without, regions, a task, an alert and a webhook."""
    yard = set_up.add_camera(site, place, username="me", password=SECRETS[0])
    porch = set_up.add_camera(site, place, "porch")
    hook = {"type": "webhook", "url": f"{place.url}/{SECRETS[2]}", "token": SECRETS[1]}
    set_up.add(site, "outputs", name="hook", send="events", **hook)
    site.make_task("lamp", LAMPS, [site.draw(yard, "left"), site.draw(porch, "right")])
    set_up.add(site, "alerts", name="long", source="yard", region="left", state="stop", after=9)
    return yard


def download(site):
    return site.ask("GET", f"/backup/{site.ask('POST', '/backup')['key']}").content


def upload(site, data, status=200, piece_bytes=50_000):
    key = site.ask("POST", "/restore", params={"size": len(data)})["key"]
    for start in range(0, len(data), piece_bytes):
        site.ask("PUT", f"/restore/{key}/{start}", data=data[start : start + piece_bytes])
    return site.ask("POST", f"/restore/{key}", status)


def sensors(site):
    """All that Home Assistant knows an installation and its sensors by."""
    setup = site.daemon.owner.current
    heads = ((view, setup.heads[view.task]) for view in setup.views)
    return setup.daemon, {v.id: (v.key, v.box, h and (h.name, h.classes)) for v, h in heads}


def files_in(folder):
    paths = sorted(Path(folder).rglob("*"))
    return {path: path.is_file() and path.read_bytes() for path in paths}


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(path, members, /, compression=zipfile.ZIP_STORED, **manifest):
    """With a manifest that is true to these members. A name may be a ``ZipInfo``."""
    said = json.loads(members.pop("manifest.json"))
    said["members"] = {
        getattr(name, "filename", name): {
            "size": len(data),
            "sha256": hashlib.sha256(data).hexdigest(),
        }
        for name, data in members.items()
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data, compression)
        archive.writestr("manifest.json", json.dumps(said | manifest))
