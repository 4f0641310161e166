"""What a slow model has seen in a picture, kept so that the next teaching need not ask again.

Each answer is a file that is named for the model's build and the picture. The names spread the
files over a fixed number of folders, and each folder keeps those that were used last. So the cache
is bounded without a lock or an index, and any number of processes may share it.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path

from amr2_models.cache import cache_dir
from amr2_shared.features import Block, Features

_FOLDERS, _MOST_IN_A_FOLDER = 64, 96  # 50 MB of SigLIP 2's


def cache_folder() -> Path:
    return cache_dir() / "features"


def cached(features_id: str, picture: bytes, ask: Callable[[], Features]) -> Features:
    """``ask`` is a request to a server, whose features lose nothing by being packed again.

    A cache that is damaged or cannot be written costs only time.
    """
    digest = hashlib.sha256(features_id.encode() + b"\0" + picture).digest()
    path = cache_folder() / str(digest[0] % _FOLDERS) / digest.hex()[:32]
    if features := _read(path):
        return features
    features = ask()
    with contextlib.suppress(OSError):
        _write(path, features)
    return features


def _read(path: Path) -> Features | None:
    try:
        checksum, _, body = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(body):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    blocks, _, values = body.partition(b"\n")
    return Features.unpack(tuple(Block(*each) for each in json.loads(blocks)), values)


def _write(path: Path, features: Features) -> None:
    """The checksum tells a file that is half written, so none needs to be synced or renamed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    others = sorted(path.parent.iterdir(), key=_last_use, reverse=True)
    for each in others[_MOST_IN_A_FOLDER - 1 :]:
        each.unlink(missing_ok=True)
    body = json.dumps(features.blocks).encode() + b"\n" + features.packed()
    path.write_bytes(_checksum(body) + b"\n" + body)


def _last_use(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:  # another teaching has just removed it
        return 0


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()
