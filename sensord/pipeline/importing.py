"""Storing other people's windows in a data folder."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sensord.capture.files import Input
from sensord.errors import SensordError
from sensord.matrix import hypersparse
from sensord.matrix.built import Built
from sensord.matrix.cryptopan import labeller
from sensord.matrix.family import Family
from sensord.matrix.links import Links
from sensord.matrix.window import build
from sensord.pipeline.foreign import Opener
from sensord.pipeline.inputs import recognize
from sensord.pipeline.setup import Workspace
from sensord.store.manifest import Origin

_SAMPLE_WINDOWS, _SAMPLE_LINKS = 16, 1 << 18
_BATCH_BYTES = 1 << 26


@dataclass
class Imported:
    windows: int = 0
    packets: int = 0
    partial: int = 0
    damage: list[str] = field(default_factory=list)


def sample(opener: Opener, paths: Sequence[Path]) -> tuple[Links, int]:
    """The sum of the first few windows, and their size in packets."""
    damage: list[str] = []
    members = (member for path in paths for member in opener.windows(path, damage))
    windows: list[Links] = []
    for member in itertools.islice((each for each in members if len(each.links)), _SAMPLE_WINDOWS):
        windows.append(member.links)
        if sum(map(len, windows)) > _SAMPLE_LINKS:
            break
    if not windows:
        cause = damage[0] if damage else "the matrices are empty"
        raise SensordError(f"nothing to import: {cause}; give pcap2grb tars or .grb files")
    total = hypersparse.total(Family.IPV4, map(hypersparse.to_matrix, windows))
    return hypersparse.take_links(total), max(int(links.packets.sum()) for links in windows)


def store(
    workspace: Workspace, opener: Opener, paths: Sequence[Path], *, swap: bool, again: bool
) -> Imported:
    """Windows are anonymized here exactly when the workspace has a key of its own."""
    catalog, appender, result = workspace.catalog, workspace.appender(Family.IPV4), Imported()
    inputs = [Input(str(path), path.stat().st_size) for path in paths]
    for item in inputs if again else recognize(inputs, catalog, labeller(workspace.mapping)):
        damaged = len(result.damage)
        windows = _built(workspace, opener, item, swap, result.damage)
        while batch := _take(windows, appender.room):
            manifest = appender.append(batch)
            with catalog.transaction():
                catalog.record(manifest)
            result.windows += len(batch)
            result.packets += sum(built.packets for _, built in batch)
            result.partial += sum(window.partial for window in manifest.windows[-len(batch) :])
        if item.identity and len(result.damage) == damaged:
            cursor = catalog.ledger.cursor(item.identity)
            catalog.ledger.read_up_to(
                item.identity, replace(cursor, last_ipv4=cursor.ipv4, last_ipv6=0)
            )
    return result


def _built(
    workspace: Workspace, opener: Opener, item: Input, swap: bool, damage: list[str]
) -> Iterator[tuple[Origin, Built]]:
    partition = workspace.ranges.partition(Family.IPV4)
    first = workspace.catalog.ledger.cursor(item.identity).ipv4 if item.identity else 0
    for number, time_ns, links in opener.windows(Path(item.path), damage, first):
        if len(links):
            frames = {item.identity: (number, number + 1)} if item.identity else {}
            origin = Origin(start_ns=time_ns, end_ns=time_ns, frames=frames)
            yield origin, build(links.swapped() if swap else links, partition, workspace.mapping)


def _take(windows: Iterator[tuple[Origin, Built]], most: int) -> list[tuple[Origin, Built]]:
    batch = []
    for window in itertools.islice(windows, most):
        batch.append(window)
        if sum(len(built.blob) for _, built in batch) > _BATCH_BYTES:
            break
    return batch
