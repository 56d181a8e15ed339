"""The listening socket, and uvicorn on it."""

import errno
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from ecgmon.dsp.errors import EcgmonError

_MAX_CLIENT_MESSAGE_BYTES = 1 << 16
_CLOSE_WITHIN_S = 1


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            raise EcgmonError(f"port {port} is in use; choose another with --port") from None
        if code == errno.EACCES:
            raise EcgmonError(f"port {port} is not allowed; choose another with --port") from None
        raise EcgmonError(
            f"cannot listen on {host!r}; give --host an address of this machine, such as 127.0.0.1"
        ) from None
    # Inherited by each connection. Without it a small frame can wait 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    """With no `key`, the certificate's file must hold it too."""
    if certificate is None:
        if key is not None:
            raise EcgmonError("--tls-key has no certificate; give --tls-cert too")
        return None
    for path in (certificate, key or certificate):
        path.open("rb").close()  # OpenSSL would not say which file it cannot read
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")  # or it would ask the terminal
    except ssl.SSLError:
        raise EcgmonError(
            f"{certificate} and its key cannot be used; give --tls-cert a PEM certificate, "
            "and --tls-key its PEM key without a passphrase"
        ) from None
    return context


class WebServer(uvicorn.Server):
    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(
            uvicorn.Config(
                app,
                ws="websockets-sansio",
                ws_max_size=_MAX_CLIENT_MESSAGE_BYTES,
                ws_per_message_deflate=False,  # it would cost processor time for each viewer
                lifespan="off",
                log_config=None,
                log_level="error",
                access_log=False,  # a link's token would be in it
                server_header=False,
                proxy_headers=False,
                timeout_graceful_shutdown=_CLOSE_WITHIN_S,
            )
        )
        self.config.load()
        self.config.ssl = tls

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The station takes the signals: the last events must go out before the server stops."""
        yield

    def drop_stalled_clients(self) -> None:
        """One that has stopped reading would hold up the shutdown."""
        for connection in list(self.server_state.connections):
            if connection.transport.get_write_buffer_size():
                connection.transport.abort()
