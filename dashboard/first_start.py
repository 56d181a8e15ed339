"""Compiles the engine at the first start, while the page's address shows how far that has come."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from starlette.responses import HTMLResponse, PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from ecgmon.stream.compilation import ensure_compiled
from ecgmon.stream.threads import in_daemon_thread

_PAGE = Path(__file__).parent / "static" / "first_start.html"
_POLL_S = 0.05  # too short to notice, at the end or at a stop
# The browser asks again each second, and so gets the dashboard once that is there.
_ASK_AGAIN = {"Refresh": "1", "Cache-Control": "no-store"}


class FirstStart:
    """Stands in for the page and for /healthz until the engine is ready.

    Args:
        prepare: Does what is left of the engine's preparation once its kernels are in the cache.
    """

    def __init__(self, prepare: Callable[[], None]) -> None:
        self._prepare = prepare
        self._percent = 0
        self._ready = False

    async def run(self, until: asyncio.Event) -> None:
        """Return when the engine is ready, or as soon as the event is set."""
        work = in_daemon_thread(self._compile)
        while not work.done():
            if until.is_set():
                return
            await asyncio.sleep(_POLL_S)
        work.result()
        self._ready = True

    def in_front_of(self, app: ASGIApp) -> ASGIApp:
        """All other requests reach `app`, so that a client can connect and wait for events."""

        async def answer(scope: Scope, receive: Receive, send: Send) -> None:
            waiting = not self._ready and scope["type"] == "http"
            respond = app
            if waiting and scope["path"] == "/":
                page = _PAGE.read_text("utf-8").format(percent=self._percent)
                respond = HTMLResponse(page, headers=_ASK_AGAIN)
            elif waiting and scope["path"] == "/healthz":
                respond = PlainTextResponse(f"compiling, {self._percent} % done\n", 503)
            await respond(scope, receive, send)

        return answer

    def _compile(self) -> None:
        ensure_compiled(self._on_progress)
        self._prepare()

    def _on_progress(self, fraction: float) -> None:
        self._percent = int(100 * fraction)
