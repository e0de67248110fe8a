"""Commands for the keeper of a data folder and its key."""

import sys
from typing import Annotated

import typer

from sensord.cli import render
from sensord.cli.asking import show
from sensord.cli.options import FOLDER, SITE, Flags, Json, takes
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
        show(verify(data), as_json, render.verification)


@commands.command()
@takes(flags=[*FOLDER, *SITE])
def rebuild(flags: Flags) -> None:
    """Recompute the catalog from the archive, as after a change of ranges."""
    from sensord.cli.context import load_settings
    from sensord.cli.progress import analysing
    from sensord.pipeline import hardening
    from sensord.pipeline.rebuild import rebuild, set_aside_damaged_catalog
    from sensord.pipeline.setup import open_workspace
    from sensord.settings.budget import Budget
    from sensord.store.folder import DataFolder

    hardening.forbid_core_dumps()
    settings = load_settings(flags)
    folder = DataFolder(settings.data_dir.absolute())
    if not folder.archive_path.is_dir():
        folder.site()  # Says that there is no data folder here.
    set_aside_damaged_catalog(folder)
    with open_workspace(settings, synthetic=None) as workspace:
        max_links = Budget(settings.memory).roll_up_links
        damage = rebuild(workspace, max_links, settings.learning, analysing(workspace.catalog))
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


@commands.command()
@takes(flags=FOLDER)
def mute(
    flags: Flags,
    what: Annotated[str, typer.Argument(metavar="RANGE|CIDR", help="A range or a real prefix.")],
    anonymized: Annotated[
        bool, typer.Option("--anonymized", help="The prefix is as an alert shows it.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Have the detector ignore a range or a known scanner. Its traffic is still stored."""
    from sensord.cli.context import ask, reading
    from sensord.queries.alerts import MuteRequest, mute

    with reading(flags) as data:
        kind = "anonymized" if anonymized else "prefix" if data.is_prefix(what) else "range"
        show(mute(data, ask(MuteRequest, {kind: what})), as_json, render.mutes)


@commands.command()
@takes(flags=FOLDER)
def mutes(flags: Flags, as_json: Json = False) -> None:
    """List what is muted."""
    from sensord.cli.context import reading
    from sensord.queries.alerts import mutes

    with reading(flags) as data:
        show(mutes(data), as_json, render.mutes)


@commands.command()
@takes(flags=FOLDER)
def unmute(
    flags: Flags,
    number: Annotated[int, typer.Argument(metavar="ID", min=0, max=1 << 62)],
    as_json: Json = False,
) -> None:
    """Lift a mute."""
    from sensord.cli.context import reading
    from sensord.queries.alerts import unmute

    with reading(flags) as data:
        show(unmute(data, number), as_json, render.mutes)


@commands.command()
@takes(flags=FOLDER)
def accept(flags: Flags) -> None:
    """Accept the present traffic as the new normal."""
    from sensord.cli.context import reading
    from sensord.queries.alerts import accept

    with reading(flags) as data:
        print(accept(data).message)
