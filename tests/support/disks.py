"""A real, small file system that a test can fill, or make read-only. Root is bound by it too."""

import contextlib
import errno
import shutil
import subprocess

import pytest


class Disk:
    def __init__(self, folder):
        self.folder = folder

    def fill(self, leaving_bytes=0):
        """Take all the room that is free now. Call it again to take what was freed since."""
        try:
            with (self.folder / "filler").open("ab", buffering=0) as filler:
                while shutil.disk_usage(self.folder).free > leaving_bytes:
                    filler.write(bytes(4096))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

    def free(self):
        (self.folder / "filler").unlink(missing_ok=True)

    def make_read_only(self):
        """Linux refuses this while a file on it is open for writing, so do it before the start."""
        self._remount("ro")

    def make_writable(self):
        self._remount("rw")

    @contextlib.contextmanager
    def full(self):
        self.fill()
        try:
            yield
        finally:
            self.free()

    @contextlib.contextmanager
    def read_only(self):
        self.make_read_only()
        try:
            yield
        finally:
            self.make_writable()

    def _remount(self, option):
        subprocess.run(["mount", "-o", f"remount,{option}", self.folder], check=True)


@contextlib.contextmanager
def small_disk(folder, size_mb=1):
    """Mounts it at this folder, which is made. The test is skipped where that is not allowed."""
    folder.mkdir(parents=True, exist_ok=True)
    mount = ["mount", "-t", "tmpfs", "-o", f"size={int(size_mb * 2**20)}", "tmpfs", folder]
    if (
        not shutil.which("mount")
        or subprocess.run(mount, capture_output=True, check=False).returncode
    ):
        pytest.skip("needs the right to mount a tmpfs")
    try:
        yield Disk(folder)
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
