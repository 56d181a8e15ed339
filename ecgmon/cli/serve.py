"""`ecgmon demo` and `replay`, and what all commands that serve the dashboard share."""

import logging
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from ecgmon.cli import options
from ecgmon.stream.settings import Settings

if TYPE_CHECKING:
    from ecgmon.dashboard.station import Station

_PAGE = "Dashboard"
Host = Annotated[
    str, typer.Option("--host", help="The address to listen on.", rich_help_panel=_PAGE)
]
Port = Annotated[
    int, typer.Option("--port", min=0, max=65535, help="0 takes a free one.", rich_help_panel=_PAGE)
]
NoBrowser = Annotated[
    bool, typer.Option("--no-browser", help="Do not open it.", rich_help_panel=_PAGE)
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        envvar="ECGMON_TOKEN",
        help="Needed to see it. Off loopback, one is made if none is given.",
        rich_help_panel=_PAGE,
    ),
]
HOST, PORT = "127.0.0.1", 8765
_SLOW_START_S = 3.0


def start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("ecgmon").setLevel(logging.INFO)


def serve(
    settings: Settings,
    connect: Callable[["Station"], None],
    host: str,
    port: int,
    token: str | None,
    no_browser: bool,
) -> None:
    import asyncio
    import webbrowser

    from ecgmon.dashboard.access import Access
    from ecgmon.dashboard.server import listen
    from ecgmon.dashboard.station import Station
    from ecgmon.stream.engine import warm_up

    start_logging()
    access = Access.for_host(host, token)
    with listen(access.host, port) as listener:
        station, port = Station(settings), listener.getsockname()[1]
        connect(station)
        message = "Compiling the signal path, which takes about a minute and happens once..."
        notice = threading.Timer(_SLOW_START_S, lambda: print(message, file=sys.stderr))
        notice.start()
        try:
            warm_up(settings)
        finally:
            notice.cancel()

        def ready() -> None:
            print(f"Dashboard at {access.link(port)} (Ctrl-C stops it)", flush=True)
            if not no_browser:
                # A browser in the terminal does not return, and must not hold up the patients.
                link = access.link(port, local=True)
                threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()

        asyncio.run(station.serve(listener, access, ready))


def demo(
    speed: options.Speed = 1.0,
    mains: options.Mains = None,
    detector: options.Detector = None,
    model: options.Model = None,
    config: options.Config = None,
    host: Host = HOST,
    port: Port = PORT,
    token: Token = None,
    no_browser: NoBrowser = False,
) -> None:
    """Show a simulated ward. Needs no network, broker or data."""
    from ecgmon.dashboard.playback import Pace
    from ecgmon.replay.ward import simulated_ward

    settings, pace = options.settings_from(config, mains, detector, model), Pace(speed)
    serve(settings, lambda s: s.add_records(simulated_ward(), pace), host, port, token, no_browser)


def replay(
    records: options.Records,
    speed: options.Speed = 1.0,
    loop: options.Loop = False,
    start: options.Start = "0",
    lead: options.Lead = None,
    fs: options.Fs = None,
    unit: options.UnitName = None,
    mains: options.Mains = None,
    detector: options.Detector = None,
    model: options.Model = None,
    config: options.Config = None,
    host: Host = HOST,
    port: Port = PORT,
    token: Token = None,
    no_browser: NoBrowser = False,
) -> None:
    """Play records on the dashboard, one patient each."""
    from ecgmon.dashboard.playback import Pace

    settings = options.settings_from(config, mains, detector, model)
    pace = Pace(speed, options.seconds_of(start), loop)
    opened = options.Input(lead, fs, unit).open_all(records, pace.start_s)
    serve(settings, lambda s: s.add_records(opened, pace), host, port, token, no_browser)
