"""`ecgmon demo` and `replay`, and what all commands that serve the dashboard share."""

import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from ecgmon.cli import options
from ecgmon.cli.startup import LogFormat, prepare_engine, start_logging
from ecgmon.stream.settings import Settings

if TYPE_CHECKING:
    from ecgmon.dashboard.access import Access
    from ecgmon.dashboard.station import Station

# Sections of the help.
_DASHBOARD = "Dashboard"
_STORAGE = "Storage"

Host = Annotated[
    str,
    typer.Option(
        "--host",
        metavar="ADDRESS",
        help="The address to listen on. Give 0.0.0.0 to let other machines connect.",
        rich_help_panel=_DASHBOARD,
    ),
]
Port = Annotated[
    int,
    typer.Option(
        "--port",
        min=0,
        max=65535,
        metavar="PORT",
        help="The port to listen on. Give 0 for any free one.",
        rich_help_panel=_DASHBOARD,
    ),
]
NoBrowser = Annotated[
    bool,
    typer.Option(
        "--no-browser", help="Do not open the dashboard in a browser.", rich_help_panel=_DASHBOARD
    ),
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        envvar="ECGMON_TOKEN",
        metavar="TOKEN",
        help="A secret that viewers must have. If other machines can connect and no token is "
        "given, one is made and printed.",
        rich_help_panel=_DASHBOARD,
    ),
]
TlsCert = Annotated[
    Path | None,
    typer.Option(
        "--tls-cert",
        metavar="FILE",
        help="Serve HTTPS with this PEM certificate.",
        rich_help_panel=_DASHBOARD,
    ),
]
TlsKey = Annotated[
    Path | None,
    typer.Option(
        "--tls-key",
        metavar="FILE",
        help="The key of --tls-cert, if it is in another file.",
        rich_help_panel=_DASHBOARD,
    ),
]
HistoryFile = Annotated[
    str | None,
    typer.Option(
        "--history",
        metavar="FILE|none",
        help="The SQLite file that keeps the alerts, their ECG strips and the trends. The word "
        "none keeps them in memory only, which is the default for demo. The other commands "
        "default to ECGMON_HISTORY, or else to a file in your user data folder.",
        rich_help_panel=_STORAGE,
    ),
]
RecordFolder = Annotated[
    Path | None,
    typer.Option(
        "--record",
        metavar="DIR",
        help="Save each patient's raw signal in this folder, as WFDB records. A patient's "
        "Review on the dashboard then has the whole ECG.",
        rich_help_panel=_STORAGE,
    ),
]
Notify = Annotated[
    list[str] | None,
    typer.Option(
        "--notify",
        envvar="ECGMON_NOTIFY",
        metavar="URL",
        help="Send high alarms, and word of a patient who has been unwatched for a minute, to an "
        "Apprise URL such as ntfys://HOST/TOPIC or json://HOST:PORT/. Repeat it for several. "
        "Other users of this machine can see a command line, so put a secret URL in the "
        "environment.",
        rich_help_panel="Notifications",
    ),
]
HOST = "127.0.0.1"  # only this machine can connect, unless the user asks for more
PORT = 8765
_IN_MEMORY = "none"


class ServingOptions(NamedTuple):
    """The options that every serving command takes."""

    host: str
    port: int
    token: str | None
    no_browser: bool
    tls_cert: Path | None
    tls_key: Path | None
    history: str | None
    record: Path | None
    log_format: str
    notify: list[str] | None = None


def _history_path(chosen: str | None) -> Path | None:
    """The file that `--history` stands for, or None to keep the history in memory."""
    from ecgmon.stream.storage.history import default_history_path

    name = chosen or str(default_history_path())
    return None if name.lower() == _IN_MEMORY else Path(name)


def serve(
    settings: Settings, connect: Callable[["Station"], None], serving: ServingOptions
) -> None:
    """Serve the dashboard until the process is interrupted.

    If the engine has yet to be compiled, the page opens at once and shows how far that has come.

    Args:
        settings: How to analyse the patients.
        connect: Called once before serving begins, to give the station its records or its broker.
        serving: Where to listen, who may connect, and what to store.
    """

    from ecgmon.dashboard.access import Access
    from ecgmon.dashboard.first_start import FirstStart
    from ecgmon.dashboard.server import listen, tls_context
    from ecgmon.dashboard.station import Station
    from ecgmon.stream import tasks
    from ecgmon.stream.compilation import load_from_cache

    start_logging(serving.log_format)
    access = Access.for_host(
        serving.host, serving.token, tls_context(serving.tls_cert, serving.tls_key)
    )
    with (
        listen(access.host, serving.port) as listener,
        closing(Station(settings, _history_path(serving.history), serving.record)) as station,
    ):
        port = listener.getsockname()[1]
        station.notifier.send_to(serving.notify or ())
        connect(station)
        first_start = None
        if load_from_cache():
            prepare_engine(settings)
        else:
            first_start = FirstStart(partial(prepare_engine, settings))
        ready = partial(announce, "Dashboard", access, port, serving.no_browser)
        tasks.run(station.serve(listener, access, ready, first_start))


def announce(what: str, access: "Access", port: int, no_browser: bool) -> None:
    """Print the address of a page that is being served, and open it in the browser."""
    import webbrowser

    print(f"{what} at {access.link(port)} (Ctrl-C stops it)", flush=True)
    if not no_browser:
        # Opening a text-mode browser blocks, and must not hold up the analysis.
        link = access.link(port, local=True)
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()


def demo(
    speed: options.Speed = 1.0,
    mains: options.Mains = None,
    detector: options.Detector = None,
    model: options.Model = None,
    profile: options.ProfileName = None,
    config: options.Config = None,
    host: Host = HOST,
    port: Port = PORT,
    token: Token = None,
    no_browser: NoBrowser = False,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    history: HistoryFile = None,
    record: RecordFolder = None,
    log_format: LogFormat = "plain",
    notify: Notify = None,
) -> None:
    """Show a ward of simulated patients on the dashboard.

    It needs no sensor, network or data. The dashboard opens in your browser, and runs until you
    press Ctrl-C.

    Examples:
        # Open the simulated ward.
        ecgmon demo

        # Run it four times as fast, and only print the dashboard's address.
        ecgmon demo --speed 4 --no-browser
    """
    from ecgmon.dashboard.playback import Pace
    from ecgmon.replay.simulator.ward import simulated_ward

    settings = options.settings_from(config, mains, detector, model, profile)
    pace = Pace(speed)
    serving = ServingOptions(
        host,
        port,
        token,
        no_browser,
        tls_cert,
        tls_key,
        history or _IN_MEMORY,
        record,
        log_format,
        notify,
    )
    serve(settings, lambda station: station.add_records(simulated_ward(), pace), serving)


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
    profile: options.ProfileName = None,
    config: options.Config = None,
    host: Host = HOST,
    port: Port = PORT,
    token: Token = None,
    no_browser: NoBrowser = False,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    history: HistoryFile = None,
    record: RecordFolder = None,
    log_format: LogFormat = "plain",
    notify: Notify = None,
) -> None:
    """Play records on the dashboard, as if they were live.

    Each record is shown as one patient. A file of RR intervals plays too, but has no trace. The
    dashboard opens in your browser, and runs until you press Ctrl-C.

    Examples:
        # Play a PhysioNet record from minute 17, at four times real speed.
        ecgmon replay mitdb/207 --start 17:00 --speed 4

        # Play a file of your own that states no sample rate, over and over.
        ecgmon replay ecg.csv --fs 250 --loop
    """
    from ecgmon.dashboard.playback import Pace

    settings = options.settings_from(config, mains, detector, model, profile)
    pace = Pace(speed, options.parse_start(start), loop)
    opened = options.RecordOpener(lead, fs, unit).open_all(records, pace.start_s)
    serving = ServingOptions(
        host, port, token, no_browser, tls_cert, tls_key, history, record, log_format, notify
    )
    serve(settings, lambda station: station.add_records(opened, pace), serving)
