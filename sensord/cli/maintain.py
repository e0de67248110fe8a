"""Commands that look after a data folder, or need its key."""

import sys
from typing import Annotated

import typer

from sensord.cli.options import FOLDER, SITE, Flags, Json, takes
from sensord.cli.terminal import answers
from sensord.cli.terminal.answers import show
from sensord.errors import EXIT_CUT_SHORT
from sensord.text import plural

commands = typer.Typer()

Addresses = Annotated[
    list[str] | None, typer.Argument(help="Addresses or prefixes. Default: standard input.")
]


@commands.command()
@takes(flags=FOLDER)
def verify(flags: Flags, as_json: Json = False) -> None:
    """Check every stored window."""
    from sensord.cli.context import reading
    from sensord.queries.archives import verify

    with reading(flags) as data:
        show(verify(data), as_json, answers.verification)


@commands.command()
@takes(flags=[*FOLDER, *SITE])
def rebuild(flags: Flags) -> None:
    """Recompute the catalog, as after a change of ranges."""
    from sensord.analyst.rebuild import rebuild, set_aside_damaged_catalog
    from sensord.cli.context import load_settings
    from sensord.cli.terminal.progress import analysing
    from sensord.processes import confinement
    from sensord.settings.budget import Budget
    from sensord.store.folder import DataFolder
    from sensord.workspace import open_workspace

    confinement.forbid_core_dumps()
    settings = load_settings(flags)
    folder = DataFolder(settings.data_dir.absolute())
    if not folder.archive_path.is_dir():
        folder.site()  # Says that there is no data folder here.
    set_aside_damaged_catalog(folder)
    with open_workspace(settings, synthetic=None) as workspace:
        options = workspace.analysis(settings, Budget(settings.memory).roll_up_links)
        damage = rebuild(workspace, options, analysing(workspace.catalog))
        print(f"Rebuilt the catalog from {plural(workspace.catalog.windows(), 'window')}.")
    for problem in damage:
        print(f"damaged: {problem}")
    if damage:
        raise typer.Exit(EXIT_CUT_SHORT)


@commands.command()
@takes(flags=FOLDER)
def anonymize(flags: Flags, addresses: Addresses = None) -> None:
    """Translate real addresses or prefixes to the stored ones."""
    _translate(flags, addresses, reveal=False)


@commands.command()
@takes(flags=FOLDER)
def reveal(flags: Flags, addresses: Addresses = None) -> None:
    """Translate stored addresses or prefixes to the real ones."""
    _translate(flags, addresses, reveal=True)


def _translate(flags: Flags, addresses: list[str] | None, *, reveal: bool) -> None:
    from sensord import text
    from sensord.cli.context import key_of
    from sensord.matrix.prefix import Prefix

    mapping = key_of(flags)
    for written in addresses or text.decode(sys.stdin.buffer.read()).split():
        prefix = Prefix.parse(written)
        result = str(prefix.revealed(mapping) if reveal else prefix.anonymized(mapping))
        print(result if "/" in written else result.partition("/")[0])
