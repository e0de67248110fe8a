"""Commands that put a question to a data folder. They work whether or not a daemon runs."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from sensord.cli import options, render
from sensord.cli.options import FOLDER, LIMIT, MEMORY, Flag, Flags, Json, takes
from sensord.errors import EXIT_CUT_SHORT, UsageError

commands = typer.Typer()


def show(answer: Any, as_json: bool, as_text: Callable[[Any], None]) -> None:
    if as_json:
        print(answer.model_dump_json())
    else:
        as_text(answer)
    if getattr(answer, "damaged", None):
        raise typer.Exit(EXIT_CUT_SHORT)


def _answer(query: Callable[[Any, Any], Any], kind: Any, question: Flags, flags: Flags) -> Any:
    from sensord.cli.context import ask, reading
    from sensord.queries.questions import time_warnings

    asked = ask(kind, question)
    with reading(flags) as data:
        return query(data, asked).model_copy(update={"warnings": time_warnings(question)})


@commands.command()
@takes(flags=FOLDER)
def status(flags: Flags, as_json: Json = False) -> None:
    """What the sensor is doing, and what became of every packet."""
    from sensord.cli.context import reading
    from sensord.queries.status import status

    with reading(flags) as data:
        show(status(data), as_json, render.status)


@commands.command()
@takes(question=options.WINDOWS, flags=FOLDER)
def focus(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """Is the sensor where you think it is?"""
    from sensord.queries.focus import focus
    from sensord.queries.questions import OfWindows

    show(_answer(focus, OfWindows, question, flags), as_json, render.focus)


@commands.command()
@takes(
    question=[*options.LEVEL, LIMIT, Flag("after", "INDEX", "Go on after this window.")],
    flags=FOLDER,
)
def aggregates(
    question: Flags,
    flags: Flags,
    as_json: Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """The nine quantities, window by window."""
    from sensord.queries.aggregates import AggregatesQuestion, aggregates, as_csv

    answer = _answer(aggregates, AggregatesQuestion, question, flags)
    show(answer, as_json, (lambda _: print(as_csv(answer), end="")) if csv else render.aggregates)
    if csv and answer.next_after is not None:
        typer.echo(f"note: there is more; add --after {answer.next_after}", err=True)


@commands.command()
@takes(question=[*options.CELL_OR_PREFIX, *options.WINDOWS], flags=[*FOLDER, MEMORY])
def subrange(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """The quantities of a span's summed matrix, between ranges or prefixes."""
    from sensord.queries.questions import OfCell
    from sensord.queries.subrange import subrange

    show(_answer(subrange, OfCell, question, flags), as_json, render.subrange)


@commands.command()
@takes(
    question=[
        *options.CELL_OR_PREFIX,
        Flag("by", "packets|links", "What to rank by. Default: packets."),
        LIMIT,
        Flag("offset", "N", "Skip this many."),
        *options.WINDOWS,
    ],
    flags=[*FOLDER, MEMORY],
)
def top(
    question: Flags,
    flags: Flags,
    of: Annotated[str, typer.Argument(metavar="[sources|destinations|links]")] = "sources",
    as_json: Json = False,
) -> None:
    """The top sources, destinations or links, anonymized."""
    from functools import partial

    from sensord.queries.subrange import Talkers, TopQuestion, top

    if of not in list(Talkers):
        raise UsageError(f"there is no top {of!r}; use {', '.join(Talkers)}")
    show(_answer(partial(top, of=Talkers(of)), TopQuestion, question, flags), as_json, render.top)


@commands.command()
@takes(question=options.FIT, flags=FOLDER)
def calibration(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """What is normal here: the Zipf-Mandelbrot fit of a distribution."""
    from sensord.queries.calibration import CalibrationQuestion, calibration

    show(_answer(calibration, CalibrationQuestion, question, flags), as_json, render.calibration)


@commands.command()
@takes(question=options.FIT, flags=FOLDER)
def trend(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """How a fit's parameters move over time."""
    from sensord.queries.calibration import CalibrationQuestion, trend

    show(_answer(trend, CalibrationQuestion, question, flags), as_json, render.trend)


@commands.command()
@takes(question=[*options.CELL, *options.WINDOWS], flags=FOLDER)
def scaling(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """How each quantity grows with the window size."""
    from sensord.queries.calibration import scaling
    from sensord.queries.questions import OfCell

    show(_answer(scaling, OfCell, question, flags), as_json, render.scaling)


@commands.command()
@takes(
    question=[
        Flag("c_err", "X", "The model's error bound. Default: 2/3."),
        Flag("c_cut", "X", "The cut. Default: half of the error bound."),
        Flag("n_samp", "N", "Samples that must all detect. Default: 1."),
        Flag("accuracy", "X", "The share of bins that the model gets right. Default: 1."),
        Flag("regime", "all|none", "Whether the other bins always detect (default), or never."),
        Flag("p_fa", "X", "Find the cut or the samples for this false-alarm rate."),
    ],
    flags=FOLDER,
)
def roc(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """The paper's detection theory. It needs no data."""
    from sensord.cli.context import ask
    from sensord.queries.roc import RocQuestion, roc

    show(roc(ask(RocQuestion, question)), as_json, render.roc)


@commands.command()
@takes(
    question=[
        options.FAMILY._replace(help="Default: both."),
        Flag("kind", "KIND", "scan, flood, distribution_shift, unexpected_range or defocused."),
        Flag("open", "", "Only open alerts, or only closed ones.", "--open/--closed"),
        *options.TIME,
        LIMIT,
        Flag("before", "ID", "Go on before this alert."),
    ],
    flags=FOLDER,
)
def alerts(question: Flags, flags: Flags, as_json: Json = False) -> None:
    """What is not normal, newest first."""
    from sensord.queries.alerts import AlertsQuestion, alerts

    show(_answer(alerts, AlertsQuestion, question, flags), as_json, render.alerts)
