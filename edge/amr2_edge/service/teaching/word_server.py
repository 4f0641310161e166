"""Finding, among the configured servers, one with a model that knows words."""

import contextlib
from collections.abc import Iterator, Sequence

from amr2_edge.config import ServerSettings
from amr2_edge.lanes.client import Client
from amr2_edge.tasks.words import NEEDS_A_SERVER
from amr2_shared.errors import ServerError, UsageError
from amr2_shared.wire import ModelInfo

NO_WORDS = f"{NEEDS_A_SERVER}. Then add that server under Set-up, with SECRET as its token"
_LIMIT_S = 5.0


class NoWordsError(UsageError):
    """No server that knows words is at hand. The message says how to get one."""


@contextlib.contextmanager
def word_server(servers: Sequence[ServerSettings]) -> Iterator[tuple[Client, ModelInfo]]:
    """A new client of the first such server. A ServerError in the block gets the server's name."""
    reasons = []
    for server in servers:
        with contextlib.closing(server.connect()) as client:
            try:
                able = [model for model in client.models(_LIMIT_S) if model.knows_words]
            except ServerError as error:
                reasons.append(f"the server {server.url} cannot be asked: {error}")
                continue
            if allowed := [m for m in able if not server.models or m.name in server.models]:
                try:
                    yield client, allowed[0]
                except ServerError as error:
                    raise ServerError(f"the server {server.url} failed: {error}") from None
                return
            if able:
                reasons.append(
                    f"the server {server.url} knows words, but its [[servers]] table leaves that "
                    f'model out; add "{able[0].name}" to the table\'s models, and reload the daemon'
                )
    raise NoWordsError(reasons[0] if reasons else NO_WORDS)
