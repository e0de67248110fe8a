"""Commands that take data out of a sensor, or into one."""

import logging
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sensord.cli import options
from sensord.cli.options import FOLDER, MEMORY, Flags, takes
from sensord.errors import EXIT_CUT_SHORT, UsageError

log = logging.getLogger(__name__)
commands = typer.Typer()


class Format(StrEnum):
    TSV = "tsv"
    MTX = "mtx"
    TAR = "tar"
    SUMMARIES = "summaries"


class ByteOrder(StrEnum):
    LITTLE = "little"
    BIG = "big"


@commands.command()
@takes(question=[*options.CELL_OR_PREFIX, *options.WINDOWS], flags=[*FOLDER, MEMORY])
def export(
    question: Flags,
    flags: Flags,
    kind: Annotated[
        Format,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="tsv or mtx (Matrix Market): the summed matrix. tar: windows for the paper's "
            "tools. summaries: all quantities as CSV under ZSTD.",
        ),
    ] = Format.TSV,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A file, or for tars a folder.")
    ] = None,
    byte_order: Annotated[
        ByteOrder, typer.Option(help="Of indices in tars. pcap2grb writes little, or big with -S.")
    ] = ByteOrder.LITTLE,
) -> None:
    """Write a span or a cell in another tool's format. Addresses are anonymized."""
    from sensord.cli.context import ask, reading
    from sensord.queries import export
    from sensord.queries.questions import OfCell
    from sensord.queries.sums import Selection, Windows

    asked = ask(OfCell, question)
    if not output and (kind is Format.TAR or (kind is Format.SUMMARIES and sys.stdout.isatty())):
        raise UsageError(f"--format {kind} needs somewhere to go; add --output")
    if kind is Format.SUMMARIES and (asked.src or asked.dst):
        raise UsageError("summaries hold every cell; for one, use `sensord aggregates --csv`")
    with reading(flags) as data:
        windows = Windows(data, asked, Selection.of(data, asked))
        if kind is Format.SUMMARIES:
            _write(export.summaries(data, asked), output)
        elif kind is Format.TAR and output:
            swap = byte_order is ByteOrder.LITTLE
            print(*export.reference_tars(windows, asked.family, output, swap=swap), sep="\n")
        else:
            _write(
                (export.tsv if kind is Format.TSV else export.matrix_market)(windows.total()),
                output,
            )
    for problem in windows.coverage().damaged:
        log.warning("left out: %s", problem)
    if windows.coverage().damaged:
        raise typer.Exit(EXIT_CUT_SHORT)


def _write(chunks: Iterable[bytes], output: Path | None) -> None:
    if output:
        with output.open("wb") as file:
            file.writelines(chunks)
    else:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
