"""Fetching ready-made files: verified, and in the cache whole or not at all."""

import logging
import os
import shutil
import sys
from pathlib import Path, PurePosixPath

from amr2_models import cache
from amr2_models.catalogue import Download
from amr2_shared.errors import DownloadError, reason

log = logging.getLogger(__name__)
_CONNECT_AND_READ_S = (3, 8)
_REMEDY = "set AMR2_MODELS_FROM to a folder or base URL that has the file"


def cached(download: Download) -> Path | None:
    """The file, if the cache has it intact."""
    path = cache.model_path(download.member or download.file)
    intact = cache.is_intact(path) if download.member else cache.sha256(path) == download.sha256
    return path if intact else None


def fetch(download: Download) -> Path:
    """The file's path in the cache, downloading it if it is missing or damaged."""
    if path := cached(download):
        return path
    path = _retrieve(download)
    if download.member is None:
        return path
    member = cache.model_path(download.member)
    cache.store(member, _read_member(path, download.member))
    path.unlink(missing_ok=True)
    return member


def _retrieve(download: Download) -> Path:
    import pooch
    import requests

    mirror = os.environ.get("AMR2_MODELS_FROM", "").removeprefix("file://")
    address = f"{mirror.rstrip('/')}/{download.file}" if mirror else download.url
    target = cache.model_path(download.file)
    if address.startswith(("http://", "https://")):
        bar = sys.stderr.isatty()
        downloader = pooch.HTTPDownloader(progressbar=bar, timeout=_CONNECT_AND_READ_S)
    elif os.access(source := Path(address).expanduser(), os.R_OK):

        def downloader(_address: str, draft: str, _pooch: object) -> None:
            shutil.copyfile(source, draft)
    else:
        raise DownloadError(f"cannot fetch {address} (no readable file there); {_REMEDY}")

    pooch.get_logger().setLevel(logging.WARNING)
    try:
        pooch.retrieve(
            address, f"sha256:{download.sha256}", target.name, target.parent, downloader=downloader
        )
        target.chmod(0o644)  # pooch's draft is private, and a service may run as another user
    except requests.RequestException as error:
        answer = error.response
        cause = type(error).__name__ if answer is None else f"HTTP {answer.status_code}"
        raise DownloadError(
            f"cannot fetch {address} ({cause}); check the network, or {_REMEDY}"
        ) from None
    except ValueError:
        raise DownloadError(
            f"{address} has the wrong SHA-256 checksum and was discarded; try again, or {_REMEDY}"
        ) from None
    except OSError as error:
        raise cache.unwritable(error) from None
    log.info("fetched %s", download.file)
    return target


def _read_member(archive: Path, name: str) -> bytes:
    """Read one member by name. Nothing is extracted, so no path in the archive is trusted."""
    import tarfile

    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                wanted = member.isfile() and PurePosixPath(member.name).name == name
                if wanted and (file := tar.extractfile(member)):
                    return file.read()
    except (tarfile.TarError, EOFError) as error:
        raise DownloadError(f"{archive} cannot be unpacked ({reason(error)}); {_REMEDY}") from None
    raise DownloadError(f"{archive} does not hold {name}; {_REMEDY}")
