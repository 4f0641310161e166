"""The ``[web]`` table."""

from amr2_shared.access import ListenSettings, host_and_port, is_loopback
from amr2_shared.settings import Port


class WebSettings(ListenSettings):
    enabled: bool = True
    port: Port = 8501

    def required_token(self) -> str | None:
        """On loopback only a token that is named here applies, not the one meant for servers."""
        if is_loopback(self.host) and self.token is None and self.token_file is None:
            return None
        return super().required_token()

    @property
    def local_url(self) -> str:
        """Where a program on the same machine reaches it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{host_and_port(host, self.port)}"
