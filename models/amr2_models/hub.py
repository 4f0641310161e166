"""Fetching a pinned file from Hugging Face, through its own client and cache."""

from pathlib import Path

from amr2_models import cache
from amr2_models.catalogue import HubFile
from amr2_shared import telemetry
from amr2_shared.errors import DownloadError, reason


def fetch(source: HubFile) -> Path:
    """The file's path, once its checksum is right."""
    telemetry.switch_off()
    from huggingface_hub import hf_hub_download

    try:
        path = Path(hf_hub_download(source.repo, source.file, revision=source.revision))
    except Exception as error:  # the hub's client raises its HTTP library's errors as well
        raise DownloadError(
            f"cannot fetch {source.repo} from Hugging Face ({reason(error)[:200]}); "
            "check the network, or copy the cache from a machine that has built the model"
        ) from None
    if cache.sha256(path) != source.sha256:
        raise DownloadError(f"{path.resolve()} has the wrong SHA-256; delete it and try again")
    return path
