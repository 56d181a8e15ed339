"""`ecgmon analyze`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgmon.cli import options
from ecgmon.cli.terminal import complain, printable, progress_bars
from ecgmon.dsp.errors import EcgmonError

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from ecgmon.analysis import Findings


def analyze(
    records: options.Records,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")],
    beats: Annotated[
        str | None,
        typer.Option(
            "--beats", metavar="EXT", help="Use this annotation file's beat times, and no signal."
        ),
    ] = None,
    start: options.Start = "0",
    lead: options.Lead = None,
    fs: options.Fs = None,
    unit: options.UnitName = None,
    mains: options.Mains = None,
    detector: options.Detector = None,
    model: options.Model = None,
    config: options.Config = None,
) -> None:
    """Analyse records as fast as possible, into NAME.events.jsonl and NAME.ecgmon."""
    from ecgmon import analysis
    from ecgmon.replay.open import open_beats, record_name

    source, start_s = options.Input(lead, fs, unit), options.seconds_of(start)
    if beats and (lead or fs or unit or start_s):
        raise EcgmonError("--beats uses no signal; leave out --lead, --fs, --unit and --start")
    settings = options.settings_from(config, mains, detector, model)
    out.mkdir(parents=True, exist_ok=True)
    failed, written = False, dict[str, str]()
    with progress_bars() as bars:
        for spec in records:
            task = bars.add_task(printable(spec), total=1)
            advance = partial(_advance, bars, task)
            try:
                name = record_name(spec)
                if name.casefold() in written:
                    raise EcgmonError(
                        f"{spec} would overwrite the results of {written[name.casefold()]}; "
                        "analyse it into another --out"
                    )
                if beats:
                    job = analysis.beats_job(name, *open_beats(spec, beats), settings, advance)
                else:
                    job = analysis.file_job(source.open_any(spec), settings, start_s, advance)
                findings = analysis.write(job.batches, job.fs_hz, out, name)
                print(printable("; ".join([f"{name}: {_told(findings)}", *job.notes])))
                written[name.casefold()] = spec
            except (EcgmonError, OSError) as error:
                complain(error)
                failed = True
            bars.remove_task(task)
    if failed:
        raise typer.Exit(2)


def _advance(bars: "Progress", task: "TaskID", share: float) -> None:
    bars.update(task, completed=share)


def _told(findings: "Findings") -> str:
    summary = findings.summary
    parts = [f"{summary.verdict}, {summary.beats} beats in {summary.duration:.0f} s"]
    if summary.mean_hr is not None:
        parts[0] += f", {summary.mean_hr:.0f} bpm"
    if summary.af_burden:
        parts[0] += f", AF {summary.af_burden:.1%} of the time"
    alerts = ", ".join(f"{count} {kind}" for kind, count in findings.alerts.most_common())
    return "; ".join([*parts, f"alerts: {alerts or 'none'}", *findings.advice])
