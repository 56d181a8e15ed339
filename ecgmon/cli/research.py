"""`ecgmon evaluate`, `train` and `reproduce`: the commands that read PhysioNet databases."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ecgmon.cli import options
from ecgmon.cli.terminal import LoopProgress, print_error, progress_bars
from ecgmon.dsp.errors import EcgmonError

Data = Annotated[
    Path,
    typer.Option(
        "--data",
        envvar="ECGMON_DATA",
        metavar="DIR",
        help="The folder of PhysioNet databases, with a subfolder for each, such as mitdb.",
    ),
]
Out = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder for the trained models.")
]
_TRAINING_PACKAGES = ("torch", "onnx", "sklearn", "matplotlib")


def _chosen(names: Sequence[str], choices: Sequence[str], noun: str) -> Sequence[str]:
    """The names, checked against the choices. If there are no names, all the choices."""
    if unknown := [name for name in names if name not in choices]:
        raise EcgmonError(f"there is no {noun} {unknown[0]!r}; choose from {', '.join(choices)}")
    return names or choices


@contextmanager
def _training_extra() -> Iterator[None]:
    """Turn a failed import of a training library into advice on installing it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _TRAINING_PACKAGES:
            raise
        raise EcgmonError(
            f"this needs {error.name}; in the checkout, pip install '.[train]'"
        ) from None


def evaluate(
    topics: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TOPIC...]",
            help="What to score: qrs (beat detection), noise (the same in noise), beats (their "
            "labels), intervals (PR, QRS and QT), af, rhythm, vf, vt, alarms (true and false ICU "
            "alarms), loss (alarms when packets are lost), healthy (alerts in healthy people), "
            "resting (findings in short ECGs of one lead) or exercise (healthy people in motion). "
            "Leave it out to score them all.",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            "--data",
            envvar="ECGMON_DATA",
            metavar="DIR",
            help="The folder of PhysioNet databases, with a subfolder for each, such as mitdb. "
            "Leave it out to download the test records that the topics need.",
        ),
    ] = None,
    split: Annotated[
        str,
        typer.Option(
            metavar="test|train",
            help="Which records to score. The models learned from the train records, so use "
            "those only to study failures.",
        ),
    ] = "test",
    brief: Annotated[
        bool, typer.Option("--brief", help="Print only the totals, with no row for each record.")
    ] = False,
    weights: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Score the models that `ecgmon train` wrote to this folder, in place of those "
            "that come with ecgmon.",
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="How many records to run at once. The default is one for each processor core.",
        ),
    ] = None,
    detector: options.Detector = None,
    config: options.Config = None,
) -> None:
    """Score the monitor against PhysioNet's reference annotations.

    It prints tables of sensitivity, positive predictivity and other figures. Without --data, it
    downloads the records that the published figures rest on, and keeps them in your cache.

    Examples:
        # Download the records for beat detection, and check the published figures.
        ecgmon evaluate qrs --brief

        # Score the VF alert with the models that `ecgmon train` wrote.
        ecgmon evaluate vf --data physionet --weights trained
    """
    from ecgmon.evaluation.corpus import Corpus, OptionalDatabaseError
    from ecgmon.evaluation.evaluator import Evaluator
    from ecgmon.evaluation.published import PublishedCorpus
    from ecgmon.evaluation.topics import TOPICS
    from ecgmon.evaluation.workers import Workers, workbench_of
    from ecgmon.stream.cores import usable_cores

    scorers = [
        each for topic in _chosen(topics or (), list(TOPICS), "topic") for each in TOPICS[topic]
    ]
    _chosen([split], ["test", "train"], "split")
    if split == "train" and data is None:
        raise EcgmonError("only the test records are downloaded; give --data with --split train")
    if weights and not weights.is_dir():
        raise EcgmonError(f"{weights} is not a folder; give --weights the --out of `ecgmon train`")
    settings = options.settings_from(config, None, detector, None)
    failed = False
    bench = workbench_of(weights)
    corpus = Corpus(data) if data else PublishedCorpus()
    jobs = jobs or usable_cores()
    with (
        Workers(corpus, weights, jobs) if jobs > 1 else nullcontext() as workers,
        progress_bars() as bars,
    ):
        evaluator = Evaluator(
            corpus,
            "train" if split == "train" else "test",
            settings,
            bench,
            LoopProgress(bars),
            workers=workers,
        )
        for scorer in scorers:
            try:
                for table in scorer(evaluator):
                    print(table.text(per_record=not brief), end="\n\n", flush=True)
            except EcgmonError as error:  # a missing database must not cost the other figures
                print_error(error)
                failed |= bool(topics) or not isinstance(error, OptionalDatabaseError)
    if failed:
        raise typer.Exit(2)


def train(
    data: Data,
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MODEL...]",
            help="The models to train: wave_bounds (where waves begin and end), "
            "qrs (beat detection), strip (VT, VF and noise in the waveform), "
            "beat (beat labels), af_rr (AF from RR intervals alone), af, "
            "atrial (AF, flutter and AV block in the waveform) or rhythm. "
            "Leave it out to train them all.",
        ),
    ] = None,
    out: Out = Path("trained"),
    effort: Annotated[
        float,
        typer.Option(
            min=0.001,
            max=100,
            metavar="FACTOR",
            help="Multiply the number of training examples and steps by this, from 0.001 to 100.",
        ),
    ] = 1.0,
    seed: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="NUMBER",
            help="Draw other training examples, to see how much a result owes to chance.",
        ),
    ] = 0,
) -> None:
    """Train the monitor's own models on PhysioNet databases.

    Only the records of the train split are used. It needs the training libraries: in the source
    folder, run pip install '.[train]'. The models that come with ecgmon are left as they are.

    Examples:
        # Train every model, into the folder trained.
        ecgmon train --data physionet

        # Train one model, with a tenth of the examples and steps.
        ecgmon train af_rr --data physionet --effort 0.1
    """
    with _training_extra(), progress_bars() as bars:
        from ecgmon.evaluation.corpus import Corpus
        from ecgmon.training.data.training_set import TrainingSet
        from ecgmon.training.pipeline import NAMES, Trainer

        wanted = _chosen(models or (), NAMES, "model")
        material = TrainingSet(Corpus(data))
        out.mkdir(parents=True, exist_ok=True)
        for path in Trainer(material, out, effort, LoopProgress(bars), seed).train(wanted):
            print(f"wrote {path}", flush=True)


def reproduce(
    recipe: Annotated[
        str,
        typer.Argument(
            metavar="RECIPE",
            help="The method, named after its first author: borghi, suterio, gutierrez, slama or "
            "vuppala.",
        ),
    ],
    data: Data,
    out: Out = Path("trained"),
    quick: Annotated[
        bool, typer.Option("--quick", help="Get rougher figures, in about a minute.")
    ] = False,
    seed: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="The random seed. The same seed gives the same figures."
        ),
    ] = 0,
) -> None:
    """Train and score the method of a published paper.

    It is scored twice: by the paper's own protocol, and on patients that it did not learn from.
    It writes the model as RECIPE.onnx and its confusion matrices as RECIPE.png. It needs the
    training libraries: in the source folder, run pip install '.[train]'.

    Examples:
        # Get a first idea of one method's accuracy.
        ecgmon reproduce gutierrez --data physionet --quick
    """
    with _training_extra(), progress_bars() as bars:
        from ecgmon.evaluation.corpus import Corpus
        from ecgmon.models.shipped import RECIPES
        from ecgmon.recipes.classification_report import save_confusion_png
        from ecgmon.recipes.experiment import Experiment
        from ecgmon.training.fit.export import export

        _chosen([recipe], RECIPES, "recipe")
        experiment = Experiment(Corpus(data), quick, seed, LoopProgress(bars))
        out.mkdir(parents=True, exist_ok=True)
        report = import_module(f"ecgmon.recipes.{recipe}").reproduce(experiment)
        print(report.text(), flush=True)
        model = out / f"{recipe}.onnx"
        picture = out / f"{recipe}.png"
        export(report.model, report.card, model)
        save_confusion_png(report.panels, picture)
        print(f"\nwrote {model} and {picture}")
