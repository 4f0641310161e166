"""TLS for a stream whose certificate is trusted by its fingerprint, which FFmpeg cannot do.

FFmpeg talks in the clear to a port on loopback, and each of its connections is carried on over TLS.
So the certificate is checked on the very connection that gets the password.
"""

import contextlib
import selectors
import socket
import ssl
import threading
from collections.abc import Callable, Iterator

from amr2_shared.errors import SourceError

_AT_ONCE_BYTES = 2**16  # more than a record of TLS, so none stays half read


@contextlib.contextmanager
def relay(connect: Callable[[], ssl.SSLSocket]) -> Iterator[int]:
    """Yields the port. The first connection is made here, so the caller gets its errors."""
    unused = [connect()]

    def accept(listener: socket.socket) -> None:
        with contextlib.suppress(OSError):  # the listener has been shut down
            while True:
                near = listener.accept()[0]
                threading.Thread(target=serve, args=(near,), name="relay", daemon=True).start()

    def take() -> ssl.SSLSocket | None:
        with contextlib.suppress(IndexError):
            return unused.pop()
        return None

    def serve(near: socket.socket) -> None:
        # FFmpeg sees the end of its connection, and the next first connection names the cause.
        with near, contextlib.suppress(OSError, SourceError), take() or connect() as far:
            _carry(near, far)

    try:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            threading.Thread(target=accept, args=(listener,), name="relay", daemon=True).start()
            try:
                yield listener.getsockname()[1]
            finally:
                listener.shutdown(socket.SHUT_RDWR)
    finally:
        if far := take():
            far.close()


def _carry(near: socket.socket, far: ssl.SSLSocket) -> None:
    """Both ways, until either side ends."""
    timeout_s = far.gettimeout()
    with selectors.DefaultSelector() as selector:
        selector.register(near, selectors.EVENT_READ, (near, far))
        selector.register(far, selectors.EVENT_READ, (far, near))
        while True:
            for source, target in (key.data for key, _ in selector.select()):
                far.setblocking(False)  # what has come may be TLS's own, and hold no data
                try:
                    data = source.recv(_AT_ONCE_BYTES)
                except ssl.SSLWantReadError:
                    continue
                if not data:
                    return
                far.settimeout(timeout_s)
                target.sendall(data)
