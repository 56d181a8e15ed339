"""The `ecgmon` command. A user's mistake ends in one line and exit status 2."""

import gc
import os
import sys
from typing import Annotated

import typer

from ecgmon import __version__
from ecgmon.cli import research
from ecgmon.cli.help_page import PlainHelpCommand, PlainHelpGroup
from ecgmon.cli.live import doctor, monitor, publish, serve, worker
from ecgmon.cli.offline import analyze, report, review, stays
from ecgmon.cli.startup import freeze_loaded_objects
from ecgmon.cli.terminal import print_error
from ecgmon.dsp.errors import EcgmonError

# Allocations between garbage collections; Python 3.11's default is 700. Loading the libraries
# makes many objects and hardly any garbage, so collecting that often only slows the start.
_GC_THRESHOLD = 10_000

app = typer.Typer(cls=PlainHelpGroup, add_completion=False, pretty_exceptions_enable=False)
for command in (
    serve.demo,
    serve.replay,
    monitor.monitor,
    publish.publish,
    doctor.doctor,
    worker.worker,
    analyze.analyze,
    review.review,
    report.report,
    stays.stays,
    research.evaluate,
    research.train,
    research.reproduce,
):
    app.command(cls=PlainHelpCommand)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ecgmon {__version__}")
        raise typer.Exit


@app.callback()
def _top_level(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """A real-time ECG monitor. It finds and labels the heartbeats in a sensor's signal or in a
    record, and raises rhythm alerts.

    The first run compiles the signal processing, which takes up to a minute. Later runs start
    in seconds.

    Examples:
        # See it work, with no sensor and no data.
        ecgmon demo

        # Read about one command.
        ecgmon replay --help
    """


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    # The matrices are small: more threads only spin, and make sums depend on the core count.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(_GC_THRESHOLD)
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="ecgmon", standalone_mode=False)
    except (EcgmonError, OSError) as error:
        print_error(error)
        status = 2
    except typer.TyperException as error:
        print_error(f"{error.format_message().rstrip('.')}; see --help")
        status = 2
    freeze_loaded_objects()  # shortens the collection that Python runs as it exits
    sys.exit(status)
