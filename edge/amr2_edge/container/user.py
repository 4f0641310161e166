"""Giving up root, after handing the volume to the user who goes on."""

import contextlib
import ctypes
import os
import stat
from pathlib import Path

from amr2_edge.container.volume import Volume
from amr2_shared.errors import UsageError, reason
from amr2_shared.files import is_writable

USER = GROUP = 10001
_PR_SET_DUMPABLE = 4


def leave_root(volume: Volume, is_daemon: bool) -> None:
    """A command becomes whoever has the state, since the daemon may run as any user."""
    if os.geteuid() != 0:
        return
    user, group = USER, GROUP
    with contextlib.suppress(OSError):
        if not is_daemon and (state := volume.state.stat()).st_uid != 0:
            user, group = state.st_uid, state.st_gid
    if user == USER:
        _hand_over(volume)
    try:
        os.setgroups([each for each in os.getgroups() if each != 0])  # such as video, for a camera
        os.setgid(group)
        os.setuid(user)
    except OSError as error:
        raise UsageError(
            f"cannot change from root to user {user} ({reason(error)}); start the container with "
            f"--user {user}:{group}, or leave it the capabilities CHOWN, SETUID and SETGID"
        ) from None
    # The change of user has closed /proc/self, where the daemon reads how much it has written.
    ctypes.CDLL(None).prctl(_PR_SET_DUMPABLE, 1, 0, 0, 0)
    os.environ["HOME"] = str(volume.folder)


def check_is_writable(volume: Volume) -> None:
    owner = f"{os.geteuid()}:{os.getegid()}"
    for path in (volume.folder, volume.state, volume.cache):
        if path.is_file() or not is_writable(path):
            raise UsageError(
                f"user {os.geteuid()} cannot write to {path}; mount a writable volume at "
                f"{volume.folder}, and if that is a folder of the host, run "
                f"'chown -R {owner} FOLDER' there"
            )


def _hand_over(volume: Volume) -> None:
    """No link is followed. What cannot be handed over is reported when it is needed."""
    with contextlib.suppress(OSError):
        volume.folder.mkdir(parents=True, exist_ok=True)
    for path in (volume.folder.resolve(), volume.token, volume.state, volume.cache):
        _give(path)
    for top in (volume.state, volume.cache):
        with contextlib.suppress(OSError):
            for _, folders, files, descriptor in os.fwalk(top):
                for name in (*folders, *files):
                    _give(Path(name), descriptor)
    with contextlib.suppress(OSError):  # it may be the host's own file, and is only read
        if not volume.config.stat().st_mode & stat.S_IROTH:
            _give(volume.config)


def _give(path: Path, folder: int | None = None) -> None:
    with contextlib.suppress(OSError):
        if os.lstat(path, dir_fd=folder).st_uid != USER:
            os.chown(path, USER, GROUP, dir_fd=folder, follow_symlinks=False)
