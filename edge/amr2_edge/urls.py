"""Checking the URLs that users give."""

from urllib.parse import SplitResult, urlsplit


def http_url(url: str) -> SplitResult:
    """The parts of an http or https URL. Errors never repeat it, for it may hold a password."""
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        usable = usable and " " not in url.strip() and bool(str(parts.hostname).encode("idna"))
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("must be a URL such as http://host:8500")
    return parts
