"""Summarizing a sum that may be too large for one process, on any executor.

The matrix is cut into runs of address prefixes: by source for what sources and links need,
and by destination for the rest. An address lies in exactly one piece, so distinct counts and
maxima stay exact. Every task reads the archives for itself and returns a few kilobytes. So
there is no shuffle, and a task that is lost is simply run again.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sensord.errors import DamageError, LimitError
from sensord.kernels.arrays import Ints
from sensord.matrix.compression import blobs
from sensord.matrix.family import Family
from sensord.matrix.links import LinkCounter, Links
from sensord.matrix.quantities import ALL, BINS, Distribution
from sensord.matrix.ranges import Partition
from sensord.matrix.summary import Summary
from sensord.store.archive import ArchiveFolder
from sensord.store.span import Span

_HEADROOM = 1.25
# Growing the counter is slow, so it starts with room for so many new links a window.
_NEW_LINKS, _MOST_GUESSED = 1 << 12, 1 << 22
_SAMPLED_ADDRESSES = 256  # From each window, to place the cuts.
_SAMPLED_WINDOWS = 32


class Shelf(NamedTuple):
    """The tars of one archive, each with how many windows it had when the work was planned."""

    archive: ArchiveFolder
    tars: dict[int, int]


@dataclass(frozen=True)
class Piece:
    shelves: Sequence[Shelf]
    span: Span
    partition: Partition
    max_links: int
    side: str | None = None  # "src" or "dst". None is the whole matrix.
    first: int = 0
    stop: int = 1 << 60


@dataclass
class Outcome:
    summary: Summary | None = None
    parts: list[Piece] = field(default_factory=list)  # Instead, when the piece is too large.
    damage: list[str] = field(default_factory=list)


@dataclass
class Total:
    summary: Summary
    pieces: int
    damage: list[str]


def summarize(executor: Executor, wholes: Sequence[Piece]) -> list[Total]:
    """Run each whole, and the parts of any piece that proves too large, until all are done."""
    running: dict[Future[Outcome], tuple[int, Piece]] = {
        executor.submit(work, whole): (number, whole) for number, whole in enumerate(wholes)
    }
    done: list[list[tuple[str | None, Summary, list[str]]]] = [[] for _ in wholes]
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            (number, piece), outcome = running.pop(future), future.result()
            running |= {executor.submit(work, part): (number, part) for part in outcome.parts}
            if outcome.summary:
                done[number].append((piece.side, outcome.summary, outcome.damage))
    return [
        Total(
            Summary.of_pieces(
                *([s for side, s, _ in pieces if side != other] for other in ("dst", "src"))
            ),
            len(pieces),
            sorted({problem for *_, damage in pieces for problem in damage}),
        )
        for pieces in done
    ]


def work(piece: Piece) -> Outcome:
    # Only the final sum matters here, and hashing reaches it several times sooner than pairs do.
    family, damage = piece.partition.family, list[str]()
    windows = sum(sum(shelf.tars.values()) for shelf in piece.shelves)
    counter = LinkCounter(family, min(_NEW_LINKS * windows, piece.max_links, _MOST_GUESSED))
    for read, links in enumerate(_windows(piece.shelves, family, piece.span, damage), 1):
        if piece.side:
            ends = getattr(links, piece.side)
            links = links.where((piece.first <= ends) & (ends < piece.stop))
        counter.add(links.src, links.dst, links.packets)
        if counter.distinct > piece.max_links:
            foreseen = counter.distinct / piece.max_links * windows / read
            return Outcome(parts=_split(piece, math.ceil(_HEADROOM * foreseen)))
    links = counter.links()
    del counter
    return Outcome(Summary.of(links, piece.partition), damage=damage)


def window_histograms(shelf: Shelf, family: Family, span: Span) -> Ints:
    """Link packets in a sample of base windows. Unlike sums, these compare across sensors."""
    windows = _windows([shelf], family, span, [], sample=True)
    summaries = (Summary.of(links, Partition.whole(family)) for links in windows)
    histograms = [each.histogram((ALL, ALL), Distribution.LINK_PACKETS) for each in summaries]
    return np.array(histograms, int).reshape(-1, BINS)


def _split(piece: Piece, count: int) -> list[Piece]:
    """Cut where a sample of the windows says that the parts will hold equally many links."""
    windows = _windows(piece.shelves, piece.partition.family, piece.span, [], sample=True)
    samples: dict[str, list[Ints]] = {
        side: [] for side in ([piece.side] if piece.side else ["src", "dst"])
    }
    for links in windows:
        for side, sample in samples.items():
            ends = getattr(links, side)
            ends = ends[(piece.first <= ends) & (ends < piece.stop)]
            sample.append(ends[:: len(ends) // _SAMPLED_ADDRESSES + 1].copy())
    if piece.stop - piece.first == 1:
        raise LimitError(f"one address has over {piece.max_links:,} links; raise --memory")
    parts = []
    for side, sample in samples.items():
        ordered = np.sort(np.concatenate([*sample, [(piece.first + piece.stop) // 2]]))
        cuts = ordered[np.arange(1, count) * len(ordered) // count]
        if len(np.unique(cuts)) < count - 1 or cuts[0] == piece.first:  # One address dominates.
            cuts = np.concatenate([cuts, cuts + 1])
        edges = sorted({piece.first, *cuts.tolist(), piece.stop})
        parts += [replace(piece, side=side, first=a, stop=b) for a, b in itertools.pairwise(edges)]
    return parts


def _windows(
    shelves: Sequence[Shelf], family: Family, span: Span, damage: list[str], *, sample: bool = False
) -> Iterator[Links]:
    for archive, tars in shelves:
        firsts = list(tars)[:: len(tars) // _SAMPLED_WINDOWS + 1 if sample else 1]
        problems: list[str] = []
        for manifest in archive.manifests(family, firsts, problems):
            planned = manifest.windows[: tars[manifest.first_index]]
            windows = [
                window for window in planned if span.overlaps(window.start_ns, window.end_ns)
            ]
            if sample:
                windows = [w for w in windows if not (w.partial or w.lossy)] or windows
                windows = windows[:: len(windows) * len(firsts) // (_SAMPLED_WINDOWS + 1) + 1]
            for window in windows:
                try:
                    yield blobs.read(archive.blob(manifest, window))
                except DamageError as error:
                    problems.append(str(error))
        damage += [f"{archive.location}: {problem}" for problem in problems]
