"""Adding up one family's stored windows level by level, with a summary of each sum.

Level 0 has the base windows, and each higher level has the sums of two neighbours of the level
below. Only full windows are added up. A window's *rank* counts those, and its *index* counts all.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from sensord.errors import DamageError
from sensord.matrix.hierarchy import Hierarchy
from sensord.matrix.links import Links
from sensord.matrix.tuned.table_one import Summary
from sensord.store.archive.manifest import Manifest, Window
from sensord.store.catalog.summaries import Row
from sensord.traffic.family import Family
from sensord.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Extent:
    """Where a sum starts and ends, and whether packets were lost within it."""

    first_index: int
    start_ns: int
    end_ns: int
    lossy: bool

    @classmethod
    def of(cls, window: Window) -> Self:
        return cls(window.index, window.start_ns, window.end_ns, window.lossy)

    @classmethod
    def around(cls, parts: Sequence[Self]) -> Self:
        return cls(
            first_index=min(part.first_index for part in parts),
            start_ns=min(part.start_ns for part in parts),
            end_ns=max(part.end_ns for part in parts),
            lossy=any(part.lossy for part in parts),
        )


class Content(NamedTuple):
    links: Links
    summary: Summary


class Added(NamedTuple):
    """A base window, or a sum that ends with one, before it is summarized."""

    level: int
    position: int
    links: Links | str  # In place of the links comes the reason why there are none.
    extent: _Extent
    last_window: Window


class Summed(NamedTuple):
    """A base window, or a sum that ends with one, with its summary."""

    row: Row
    content: Content | None  # Without it, the row says why.
    first_index: int
    last_window: Window


class Summarizer:
    def __init__(self, workspace: Workspace, family: Family, max_links: int) -> None:
        self._archive, self._catalog = workspace.folder.archive, workspace.catalog
        self._site, self._family = workspace.site, family
        self._partition = workspace.ranges.partition(self._family, workspace.mapping)
        self._hierarchy = Hierarchy(self._site.levels, max_links, self._reload)
        # By level and position, of the sums that have not yet become half of a larger one.
        self._extents: dict[tuple[int, int], _Extent] = {}

    def add(self, manifest: Manifest, window: Window) -> Iterator[Added]:
        """The window, and then each sum that it completes."""
        base: Links | str
        try:
            base = self._archive.window(manifest, window).shared_links()
        except DamageError as error:
            log.warning("%s, so it is not analysed; see `sensord verify`", error)
            base = str(error)
        if window.rank is None:
            yield Added(0, window.index, base, _Extent.of(window), window)
            return
        for level, position, total in self._hierarchy.add(window.rank, base):
            extent = self._extent_of_sum(level, position) if level else _Extent.of(window)
            if level < self._site.levels - 1:
                self._extents[level, position] = extent
            yield Added(level, position if level else window.index, total, extent, window)

    def summarize(self, added: Added) -> Summed:
        """It changes nothing, so several threads may call it at once."""
        level, position, links, extent, window = added
        content = None
        if not isinstance(links, str):
            content = Content(links, Summary.of(links, self._partition))
        row = Row(
            family=self._family,
            level=level,
            position=position,
            start_ns=extent.start_ns,
            end_ns=extent.end_ns,
            partial=window.partial,
            lossy=extent.lossy,
            ranges_id=self._site.ranges_id,
            not_computed=None if content else str(links),
            records=content.summary.to_bytes() if content else None,
        )
        return Summed(row, content, extent.first_index, window)

    def _extent_of_sum(self, level: int, position: int) -> _Extent:
        left = self._extents.pop((level - 1, 2 * position), None)
        right = self._extents.pop((level - 1, 2 * position + 1))
        if left:
            return _Extent.around([left, right])
        # The left half is from before a restart.
        windows = self._with_ranks(ranks_of(level, position))
        return _Extent.around([right, *(_Extent.of(window) for _, window in windows)])

    def _with_ranks(self, ranks: range) -> Iterator[tuple[Manifest, Window]]:
        firsts = [tar.first_index for tar in self._catalog.tars.with_ranks(self._family, ranks)]
        for manifest in self._archive.manifests(self._family, firsts, damage=[]):
            for window in manifest.windows:
                if window.rank is not None and window.rank in ranks:
                    yield manifest, window

    def _reload(self, ranks: range) -> Iterator[Links]:
        found = 0
        for manifest, window in self._with_ranks(ranks):
            found += 1
            yield self._archive.window(manifest, window).links()
        if found < len(ranks):
            raise DamageError("some of its base windows are no longer in the archive")


def ranks_of(level: int, position: int) -> range:
    """The base windows that make up a sum."""
    return range(position << level, (position + 1) << level)
