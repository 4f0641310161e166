"""Fetching a pinned file from Hugging Face, through its own client and cache."""

import errno
from pathlib import Path

from amr2_models import cache
from amr2_models.catalogue import HubFile
from amr2_models.progress import Progress
from amr2_shared import telemetry
from amr2_shared.errors import DownloadError, reason

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS, errno.ENOTDIR)


def fetch(source: HubFile) -> Path:
    """The file's path, once its checksum is right. A damaged copy is fetched again."""
    for anew in (False, True):
        if cache.sha256(path := _download(source, anew)) == source.sha256:
            return path
    raise DownloadError(
        f"{source.file} of {source.repo} arrives with the wrong SHA-256; "
        "check any proxy or mirror (HF_ENDPOINT), and try again"
    )


def _download(source: HubFile, anew: bool) -> Path:
    telemetry.switch_off()
    from huggingface_hub import hf_hub_download

    try:
        return Path(
            hf_hub_download(
                source.repo,
                source.file,
                revision=source.revision,
                force_download=anew,
                tqdm_class=Progress,
            )
        )
    except Exception as error:  # the hub's client raises its HTTP library's errors as well
        remedy = (
            "free some space, or set HF_HOME to a writable folder"
            if getattr(error, "errno", None) in _OF_THE_DISK
            else "check the network, or copy the cache from a machine that has built the model"
        )
        raise DownloadError(
            f"cannot fetch {source.repo} from Hugging Face ({reason(error)[:200]}); {remedy}"
        ) from None
