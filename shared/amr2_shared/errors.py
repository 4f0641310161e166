"""One error family. Each error knows its exit status and its HTTP status.

A message names the cause and the remedy in one line, because it is all that the user sees.
"""

import shlex
import sys
from pathlib import Path


class Amr2Error(Exception):
    """A failure that is reported as a message, never as a traceback.

    Code that must tell two failures apart goes by their class or their ``code``, and takes what it
    needs from ``values``. It never reads the message.
    """

    exit_status = 1
    http_status = 500

    def __init__(self, *args: object, code: str | None = None, **values: object) -> None:
        super().__init__(*args)
        self.code, self.values = code, values

    def __reduce__(self) -> tuple[object, ...]:
        """It is unpickled without a call of ``__init__``, whose arguments differ by kind."""
        return type(self).__new__, (type(self), *self.args), self.__dict__


class UsageError(Amr2Error, ValueError):
    """A bad argument, request, configuration, problem or label file."""

    exit_status = 2
    http_status = 400


class FieldError(UsageError):
    """Its message is a whole sentence for the page. ``field`` is the key at fault, if one is."""

    def __init__(self, message: str, field: str | None = None, code: str | None = None) -> None:
        super().__init__(message, code=code)
        self.field = field


class UnknownModelError(UsageError):
    """No model has that name."""

    http_status = 404


class NotFoundError(UsageError):
    """A request names something that is not there."""

    http_status = 404


class OutdatedError(UsageError):
    """A change is based on something that someone else has changed since."""

    http_status = 409


class UnauthorizedError(Amr2Error):
    """The request lacks the right token."""

    http_status = 401


class ModelError(Amr2Error):
    """A model cannot be fetched, built or run."""


class UnusableModelError(ModelError):
    """The file named as a model or as its labels is not fit for classification."""

    exit_status = 2


class DownloadError(ModelError):
    """A model file could not be fetched intact."""


class StoreError(Amr2Error):
    """The state folder cannot be read or written."""

    http_status = 503


class SourceError(Amr2Error):
    """A camera or folder cannot be used."""


class OutputError(Amr2Error):
    """A destination did not take the results."""


class ImageError(Amr2Error):
    """The bytes are not a usable image."""

    http_status = 400


class IncompleteImageError(ImageError):
    """The bytes stop early or are damaged; a file that is still being written looks like this."""


class UnsupportedImageError(ImageError):
    """The bytes are in none of the accepted formats."""

    http_status = 415


class TooLargeError(ImageError):
    """The image is past the limit on bytes or on pixels."""

    http_status = 413


class ServerError(Amr2Error):
    """A server gave no usable answer."""


class BusyError(ServerError):
    """A healthy server turned work away and says when to come back."""

    http_status = 503

    def __init__(self, message: str, retry_after_s: float) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


def how_to_install(extra: str) -> str:
    """The remedy for a missing extra. The environment that install-edge makes is not the user's."""
    is_camera = extra == "camera"  # picamera2 comes from apt, and install-edge always brings it
    if Path(sys.prefix).resolve().match("/opt/amr2/venv-*"):
        option = "" if is_camera else f" --extra {extra}"
        return f"run sudo scripts/install-edge{option} in amr2's folder"
    if is_camera:
        return (
            "run sudo apt install python3-picamera2, and install amr2 in a venv that has "
            "--system-site-packages and apt's version of NumPy"
        )
    if packages := _packages_of(extra):
        return f"run {shlex.join([sys.executable, '-m', 'pip', 'install', *packages])}"
    return f"run pip install '.[{extra}]' in amr2's folder"  # it runs from there, uninstalled


def _packages_of(extra: str) -> list[str]:
    """Never amr2 itself: there may be no checkout, and on an index that name is not ours."""
    from importlib.metadata import PackageNotFoundError, requires

    from packaging.requirements import Requirement

    try:
        requirements = list(map(Requirement, requires("amr2") or ()))
    except PackageNotFoundError:
        return []
    packages = []
    for each in requirements:
        marker = each.marker
        if marker and marker.evaluate({"extra": extra}) and not marker.evaluate({"extra": ""}):
            each.marker = None
            if each.name == "amr2":  # one extra that includes others
                packages += [name for inner in sorted(each.extras) for name in _packages_of(inner)]
            else:
                packages.append(str(each))
    return list(dict.fromkeys(packages))


def reason(error: BaseException) -> str:
    """The cause of a foreign exception, on one line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(str(text).split()) or type(error).__name__
