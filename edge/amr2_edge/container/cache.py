"""A cache in the volume, with links to the models in the image's read-only one."""

import contextlib
import os

from amr2_edge.container.volume import Volume


def use_writable_cache(volume: Volume) -> None:
    """For this process and its children. Temporary files go there too if /tmp is read-only."""
    baked = os.environ.get("AMR2_CACHE_DIR")
    os.environ["AMR2_CACHE_DIR"] = str(volume.cache)
    (models := volume.cache / "models").mkdir(parents=True, exist_ok=True)
    for link in models.iterdir():
        if link.is_symlink() and not link.exists():  # an earlier image had it
            link.unlink(missing_ok=True)
    if baked:
        with contextlib.suppress(FileNotFoundError), os.scandir(f"{baked}/models") as files:
            for file in files:
                with contextlib.suppress(FileExistsError):
                    (models / file.name).symlink_to(os.path.abspath(file))
    if not os.access(os.environ.get("TMPDIR") or "/tmp", os.W_OK | os.X_OK):
        (temporary := volume.cache / "tmp").mkdir(exist_ok=True)
        os.environ["TMPDIR"] = str(temporary)
