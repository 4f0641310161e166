"""What a part says of its trouble, for someone who has a form before them and no file."""

import re

_UNTRUSTED = "its certificate is not trusted. If it is your camera, trust that certificate"
_IN_THE_FORM = (
    (r"it redirects to an https address that is not trusted.*", "it redirects to https; use that"),
    (r"(no snapshot \(.*\); )?its certificate is not trusted, or .*fingerprint = .*", _UNTRUSTED),
    (r"no snapshot \(its certificate is not the one.*", f"it has changed, and {_UNTRUSTED}"),
    (r"its certificate is not trusted.*ca_file.*", "its certificate is not trusted. Only the "
     "configuration file can name a certificate of your own"),
    (r"set AMR2_TOKEN to its own \(.*\)", "type the token that the server was started with"),
    (r"it redirects to another address.*", "it redirects to another address; type that one"),
    (r'for video, use type = "stream"', "if this is video, choose a video stream as the kind"),
    (r" in headers| and ca_file|, and the disk of any save_to| in \[\[outputs\]\]", ""),
    (r"add a \[\[sources\]\] table", "add a camera"),
    (r"leave 'region' out", "choose no region"),
    (r"raise interval", "take pictures less often"),
    (r"check host and port", "check its address and port"),
    (r"needs tls", "needs TLS"),
    (r"check username and password", "check the user name and password"),
    (r"\bURL\b", "address"),
)  # fmt: skip


def for_the_page(message: str) -> str:
    """A whole sentence that names no key of the configuration file."""
    for pattern, plain in _IN_THE_FORM:
        message = re.sub(pattern, plain, message)
    return message[:1].upper() + message[1:] + "." * (not message.endswith((".", "?")))
