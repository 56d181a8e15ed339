"""Where a broker is, read from a URL. No message here repeats the URL: it may hold a password."""

from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from ecgmon.dsp.errors import EcgmonError

_DEFAULT_PORT = 1883
_FORM = "write it as mqtt://HOST:PORT or mqtt://USER:PASSWORD@HOST:PORT"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int = _DEFAULT_PORT
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt://{host}:{self.port}"


def parse_broker(url: str) -> Broker:
    scheme, marked, rest = url.strip().partition("://")
    if not marked:
        scheme, rest = "mqtt", scheme
    if scheme.lower() not in ("mqtt", "tcp"):
        raise EcgmonError(f"the broker's URL has a scheme other than mqtt://; {_FORM}")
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
        port or _DEFAULT_PORT,
        unquote(username) or None,
        unquote(password) if has_password else None,
    )
