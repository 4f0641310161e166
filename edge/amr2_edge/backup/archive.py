"""The backup's file: a zip archive whose ``manifest.json`` lists every member with its checksum.

Nothing in it is compressed, so it can never unpack to more than its own size. A member's name is
one of a few fixed forms, and so can never lead out of the folder into which it is unpacked.
"""

import contextlib
import hashlib
import io
import json
import re
import shutil
import stat
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import BaseModel

from amr2_edge.store import register
from amr2_shared.errors import StoreError, UsageError, reason
from amr2_shared.text import printable

VERSION = 1
CONFIGURATION, ORIGINAL = "file/configuration.json", "file/edge.toml"
_MANIFEST = "manifest.json"
_NUMBER = r"(0|[1-9][0-9]{0,17})"
_OTHER_NAMES = re.compile(
    rf"file/(configuration\.json|edge\.toml|{_NUMBER}\.task)"
    rf"|learnt/(page|file)-{_NUMBER}/(journal\.json|heads-{_NUMBER}\.npz)"
)
_MOST_TEXT_BYTES = 8 * 2**20
_CHUNK_BYTES = 2**18
_SPARE_BYTES = 32 * 2**20


class BadBackupError(UsageError):
    """The archive cannot be restored. It is raised before anything is changed."""

    def __init__(self, cause: str, remedy: str = "copy it again, or use another backup") -> None:
        super().__init__(f"the backup is refused, and nothing was changed: {cause}; {remedy}")
        self.cause = cause


class Member(BaseModel):
    size: int
    sha256: str


class Manifest(BaseModel):
    format: Literal["amr2 backup"]
    version: Literal[1]
    time: float
    has_secrets: bool
    members: dict[str, Member]


def pack(folder: Path, target: IO[bytes], has_secrets: bool) -> None:
    members = {}
    with zipfile.ZipFile(target, "w") as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            name, size = path.relative_to(folder).as_posix(), path.stat().st_size
            info = _info(name)
            info.file_size = size  # tells it whether the member needs 64 bits
            with path.open("rb") as source, archive.open(info, "w") as member:
                digest = hashlib.sha256()
                while chunk := source.read(_CHUNK_BYTES):
                    digest.update(chunk)
                    member.write(chunk)
            members[name] = Member(size=size, sha256=digest.hexdigest())
        manifest = Manifest(
            format="amr2 backup",
            version=1,
            time=time.time(),
            has_secrets=has_secrets,
            members=members,
        )
        archive.writestr(_info(_MANIFEST), manifest.model_dump_json(indent=1))


def need_room(folder: Path, size: int) -> None:
    """A full disk would cost the daemon its results."""
    if (free := shutil.disk_usage(folder).free) < size + _SPARE_BYTES:
        raise StoreError(
            f"the backup needs {(size + _SPARE_BYTES) / 1e6:,.0f} MB on the disk of {folder}, "
            f"which has {free / 1e6:,.0f} MB free; make room there"
        )


class Archive:
    """Every method raises BadBackupError for a fault of the archive."""

    def __init__(self, file: IO[bytes]) -> None:
        size = file.seek(0, io.SEEK_END)
        with _reading("it is cut short, or is no backup of amr2"):
            self._zip = zipfile.ZipFile(_InPieces(file))
            infos = self._zip.infolist()
            if self._zip.getinfo(_MANIFEST).compress_type != zipfile.ZIP_STORED:
                raise _repacked()
            _check_member(self._zip.getinfo(_MANIFEST))
            said = json.loads(self._zip.read(_MANIFEST))
            if said["format"] == "amr2 backup" and said["version"] > VERSION:
                raise BadBackupError("it is from a newer amr2", "upgrade amr2")
            self.manifest = Manifest.model_validate(said)
        for info in infos:
            _check_member(info)
        if len({info.filename for info in infos}) < len(infos):
            raise BadBackupError("it holds a file twice")
        sizes = {info.filename: info.file_size for info in infos if info.filename != _MANIFEST}
        if sizes != {name: member.size for name, member in self.manifest.members.items()}:
            raise BadBackupError("its files are not those that its manifest lists")
        self.size = sum(sizes.values())
        if self.size > size:
            raise BadBackupError("it would unpack to more than its own size")

    def read(self, name: str) -> bytes:
        """For a member of text."""
        if name not in self.manifest.members:
            raise BadBackupError(f"it lacks {name}")
        return b"".join(self._chunks(name))

    def unpack(self, folder: Path) -> None:
        need_room(folder.parent, self.size)
        for name in self.manifest.members:
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.writelines(self._chunks(name))

    def _chunks(self, name: str) -> Iterator[bytes]:
        digest, damaged = hashlib.sha256(), f"{name} does not match its checksum"
        with _reading(damaged), self._zip.open(name) as member:
            while chunk := member.read(_CHUNK_BYTES):
                digest.update(chunk)
                yield chunk
        if digest.hexdigest() != self.manifest.members[name].sha256:
            raise BadBackupError(damaged)


class _InPieces:
    """zipfile reads an archive's table of contents at once, however long that claims to be."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int = -1) -> bytes:
        if size > _MOST_TEXT_BYTES:
            raise ValueError
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def check_inner(path: Path) -> None:
    """Task files and learnt heads are zip archives too, which are read into memory."""
    with path.open("rb") as file, zipfile.ZipFile(_InPieces(file)) as inner:
        infos = inner.infolist()
    is_plain = all(i.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for i in infos)
    if not is_plain or sum(i.file_size for i in infos) > 2 * path.stat().st_size + _MOST_TEXT_BYTES:
        raise ValueError("it would unpack to far more than its size")


def _info(name: str) -> zipfile.ZipInfo:
    info = zipfile.ZipInfo(name)
    info.external_attr = (stat.S_IFREG | 0o600) << 16
    return info


def in_state() -> list[register.Stored]:
    """What the member ``state/`` holds. What was learnt goes by its task, in ``learnt/``."""
    return [each for each in register.backed_up() if each.top != register.JOURNAL.top]


def copied_plainly() -> list[register.Stored]:
    """Those that are saved as they are. Each of the others is saved and checked in its own way."""
    apart = (register.IDENTITY, register.REGIONS, register.SET_UP, register.EXAMPLES, register.TASK)
    return [each for each in in_state() if each not in apart]


def _is_of_state(name: str) -> bool:
    return name.startswith("state/") and register.entry_of(name.partition("/")[2]) in in_state()


def _check_member(info: zipfile.ZipInfo) -> None:
    name = info.orig_filename
    if name != _MANIFEST and not _OTHER_NAMES.fullmatch(name) and not _is_of_state(name):
        raise BadBackupError(f"it holds '{printable(name[:80])}', which no backup has")
    if stat.S_IFMT(info.external_attr >> 16) not in (0, stat.S_IFREG):
        raise BadBackupError(f"{name} is a link, or no plain file")
    if info.compress_type != zipfile.ZIP_STORED or info.compress_size != info.file_size:
        raise _repacked()
    if name.endswith((".json", ".toml")) and info.file_size > _MOST_TEXT_BYTES:
        raise BadBackupError(f"{name} is too large")


def _repacked() -> BadBackupError:
    return BadBackupError("it is compressed, which no backup is", "use the file as amr2 wrote it")


@contextlib.contextmanager
def _reading(cause: str) -> Iterator[None]:
    try:
        yield
    except BadBackupError:
        raise
    except OSError as error:
        raise BadBackupError(f"{cause} ({reason(error)})") from None
    except Exception:  # zipfile and json raise nearly every built-in type on bad bytes
        raise BadBackupError(cause) from None
