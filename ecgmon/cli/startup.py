"""What a command does before it takes live packets: it starts its log and loads the engine."""

import gc
import json
import logging
from datetime import UTC, datetime
from typing import Annotated

import typer

from ecgmon.dsp.errors import EcgmonError
from ecgmon.stream.settings import Settings

LogFormat = Annotated[
    str,
    typer.Option(
        "--log-format",
        envvar="ECGMON_LOG_FORMAT",
        metavar="plain|json",
        help="Write the log as text, or as one JSON object on each line.",
    ),
]


class _JsonLines(logging.Formatter):
    """Formats each log record as one line of JSON, with the event if it is about an alert."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["error"] = self.formatException(record.exc_info)
        if hasattr(record, "event"):
            line["event"] = record.event
        return json.dumps(line)


def start_logging(form: str = "plain") -> None:
    """Send the log to standard error, in the form that `--log-format` names."""
    if form not in ("plain", "json"):
        raise EcgmonError(f"--log-format is {form!r}; give plain or json")
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S")
    handler.setFormatter(_JsonLines() if form == "json" else plain)
    logging.basicConfig(handlers=[handler])
    logging.getLogger("ecgmon").setLevel(logging.INFO)


def prepare_engine(settings: Settings) -> None:
    """Compile or load the engine's kernels now, so that the first packet does not wait."""
    from ecgmon.stream.engine.monitor import warm_up

    warm_up(settings)
    freeze_loaded_objects()


def freeze_loaded_objects() -> None:
    """Exempt all that is loaded from garbage collection, which keeps its pauses short."""
    gc.freeze()
