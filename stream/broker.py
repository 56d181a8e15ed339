"""Where a broker is, read from a URL. No message here repeats the URL: it may hold a password."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from ecgmon.dsp.errors import EcgmonError

if TYPE_CHECKING:
    import ssl

_DEFAULT_PORT, _DEFAULT_TLS_PORT = 1883, 8883
_FORM = "write it as mqtt://HOST:PORT, mqtt://USER@HOST:PORT, or mqtts:// for TLS"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int = _DEFAULT_PORT
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def tls_context(self) -> "ssl.SSLContext | None":
        from ecgmon.stream.tls import client_context

        return client_context(self.ca, self.cert, self.key) if self.tls else None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'s' * self.tls}://{host}:{self.port}"


def parse_broker(url: str) -> Broker:
    scheme, marked, rest = url.strip().partition("://")
    if not marked:
        scheme, rest = "mqtt", scheme
    tls = scheme.lower() in ("mqtts", "ssl")
    if not tls and scheme.lower() not in ("mqtt", "tcp"):
        raise EcgmonError(f"the broker's URL has an unknown scheme; {_FORM}")
    # Split off first, so that a password may hold / ? # and @ as they are.
    credentials, _, address = rest.rpartition("@")
    username, has_password, password = credentials.partition(":")
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        host, port = "", None
    if not host or port == 0:
        raise EcgmonError(f"the broker's URL has no usable host and port; {_FORM}")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise EcgmonError(f"the broker's URL goes on after the port; {_FORM}")
    return Broker(
        host,
        port or (_DEFAULT_TLS_PORT if tls else _DEFAULT_PORT),
        unquote(username) or None,
        unquote(password) if has_password else None,
        tls,
    )
