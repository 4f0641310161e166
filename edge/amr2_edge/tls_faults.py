"""What a failure of TLS means, in plain words. OpenSSL's codes decide, and never its text."""

import ssl
from typing import NamedTuple

ONLY_THE_FILE_TRUSTS = "only the configuration file can name a certificate of your own"


class TlsFault(NamedTuple):
    code: str
    cause: str
    remedy: str


_UNTRUSTED = "its certificate is not trusted"
_EXPIRED = TlsFault(
    "expired", f"{_UNTRUSTED}, as it has expired", "renew it, or check this machine's clock"
)
_EARLY = TlsFault(
    "early", f"{_UNTRUSTED}, as it is not valid yet", "check the clocks of both machines"
)
_MISNAMED = TlsFault(
    "misnamed", f"{_UNTRUSTED}, as it is for another name", "give its address a name that it holds"
)
_WEAK = TlsFault("weak", f"{_UNTRUSTED}, as it is too weak", "give it a new certificate")
_BY_VERIFY_CODE = {
    9: _EARLY,
    10: _EXPIRED,
    **dict.fromkeys((62, 64), _MISNAMED),
    **dict.fromkeys((66, 67, 68), _WEAK),
}
_PLAIN = TlsFault(
    "not_encrypted",
    "TLS failed, as this port answers without encryption",
    "check the port, or connect without encryption",
)
_OLD = TlsFault("too_old", "its encryption is too old", "update its software")
_WANTS_ONE = TlsFault(
    "wants_certificate", "it asks for a certificate, and amr2 has none", "switch that off there"
)
_BROKEN_OFF = TlsFault(
    "broken_off",
    "TLS failed, as the encrypted connection broke off",
    "check that it is running, and that this port uses encryption",
)
_BY_REASON = {
    **dict.fromkeys(
        (
            "WRONG_VERSION_NUMBER",
            "RECORD_LAYER_FAILURE",
            "PACKET_LENGTH_TOO_LONG",
            "UNKNOWN_PROTOCOL",
        ),
        _PLAIN,
    ),
    **dict.fromkeys(
        (
            "UNSUPPORTED_PROTOCOL",
            "TLSV1_ALERT_PROTOCOL_VERSION",
            "SSLV3_ALERT_HANDSHAKE_FAILURE",
            "DH_KEY_TOO_SMALL",
            "UNSAFE_LEGACY_RENEGOTIATION_DISABLED",
        ),
        _OLD,
    ),
    "TLSV13_ALERT_CERTIFICATE_REQUIRED": _WANTS_ONE,
}
_UNUSABLE_FILE = TlsFault("ca_file", "ca_file holds no certificate", "name a PEM certificate there")


def tls_fault_in(error: BaseException | None, is_from_page: bool = False) -> TlsFault | None:
    """None if neither the error nor any that led to it is one of TLS."""
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    if error is None:
        return None
    if isinstance(error, ssl.SSLCertVerificationError):
        trust = "check 'ca_file', which must hold that certificate or its authority's"
        unknown = TlsFault(
            "unknown_authority",
            f"{_UNTRUSTED}, as no known authority has signed it",
            ONLY_THE_FILE_TRUSTS if is_from_page else trust,
        )
        return _BY_VERIFY_CODE.get(getattr(error, "verify_code", 0), unknown)
    if getattr(error, "library", None) in ("X509", "PEM"):
        return _UNUSABLE_FILE
    return _BY_REASON.get(getattr(error, "reason", ""), _BROKEN_OFF)
