"""A data folder, opened to answer one question."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sensord.analysis.placement import Placement
from sensord.errors import DamageError, SensordError, UsageError
from sensord.kernels.arrays import Records
from sensord.matrix.addresses.cryptopan import CryptoPAn
from sensord.matrix.addresses.groups import Groups
from sensord.matrix.addresses.prefix import Prefix
from sensord.matrix.addresses.ranges import Partition, Ranges
from sensord.matrix.quantities import ALL, Cell
from sensord.queries.limits import Allowance, Limits
from sensord.queries.questions import OfCell, OfLevel, OfWindows
from sensord.queries.spans.thinned import Thinned, thinned
from sensord.store import journal
from sensord.store.archive.manifest import Manifest, Window
from sensord.store.catalog.catalog import Catalog
from sensord.store.catalog.slices import Form
from sensord.store.catalog.tar_index import Block, Tar
from sensord.store.folder import DataFolder, Site
from sensord.store.span import Span
from sensord.store.status import heartbeat
from sensord.store.status.heartbeat import Heartbeat
from sensord.text import is_marked, unmarked
from sensord.traffic.family import Family

_EVERYTHING = ("", "all", "*")
_NO_SINGLE_WINDOWS = "single windows of that span are no longer kept; leave out last"


class OperatorOnly(SensordError):
    """The answer would reveal the mapping, or the request would change something."""


class NotFound(SensordError):
    pass


class Held(NamedTuple):
    """Where the packets that a question asks about are kept, as read at one moment."""

    tars: list[Tar]
    first: int  # The index of the first window that is asked for.
    open: journal.Reading | None  # The window that is still filling, if the span overlaps it.
    thinned: Thinned  # What is left of the tars that retention has deleted.


class TarsAsked(NamedTuple):
    """The tars that hold the windows which a question asks for."""

    tars: list[Tar]
    first: int  # The index of the first such window, which can lie inside the first tar.


class HeldInAll(NamedTuple):
    """Where all the packets of a family are kept, as read at one moment."""

    blocks: list[Block]  # The totals of the tars, added up in runs.
    open: journal.Reading | None  # The window that is still filling.
    thinned: Thinned  # What is left of the tars that retention has deleted.


@dataclass(frozen=True)
class Data:
    """What every query is given: the data folder, the asker's rights and the question's limits."""

    folder: DataFolder
    site: Site
    catalog: Catalog
    limits: Limits
    allowance: Allowance
    operator: bool  # Whether the asker may learn real prefixes.
    names_groups: bool = True  # False for a report, which is made to be shared.
    _journals: dict[Family, journal.Reading | None] = field(default_factory=dict)

    @cached_property
    def ranges(self) -> Ranges:
        return self.folder.ranges(self.site.ranges_id)

    @cached_property
    def groups(self) -> Groups | None:
        """None if they cannot be read, since alerts must not depend on them. Status says why."""
        with contextlib.suppress(SensordError):
            return self.folder.groups.current() if self.names_groups else None
        return None

    def group_of(self, anonymized: str) -> str | None:
        """The name of the group that now has all of an address or a prefix."""
        return self.groups.name_of(Prefix.parse(anonymized)) if self.groups else None

    def group_named(self, number: int) -> str | None:
        names = self.groups.names if self.groups else ()
        return (names[number] or None) if number < len(names) else None

    @cached_property
    def mapping(self) -> CryptoPAn | None:
        return self.folder.mapping(self.site)

    @cached_property
    def running(self) -> bool:
        return self.folder.has_writer()

    @cached_property
    def beat(self) -> Heartbeat:
        """The last heartbeat that the sensor wrote, or an empty one."""
        return heartbeat.read(self.folder.heartbeat_path) or Heartbeat()

    def placement(self, family: Family) -> Placement:
        return Placement.of(self.site.placement, self.ranges, family)

    def partition(self, family: Family, *, anonymized: bool) -> Partition:
        return _partition(self.folder, self.site, family, anonymized)

    def require_operator(self, what: str) -> None:
        if not self.operator:
            raise OperatorOnly(f"{what} needs the operator token; send it as a bearer token")

    def is_prefix(self, text: str) -> bool:
        """Whether the text is meant as an address, rather than as the name of a range."""
        named = text.strip().casefold() in {name.casefold() for name in self.ranges.names}
        return not named and any(mark in text for mark in "./:")

    def anonymized(self, text: str) -> Prefix:
        """The stored form of a prefix.

        A real prefix is anonymized, which only the operator may ask for. One that starts with
        `anon:` is returned as it is. So is any prefix if the folder was imported under someone
        else's key, since there is then no key to apply.
        """
        if is_marked(text):
            return Prefix.parse(unmarked(text))
        self.require_operator("a real prefix")
        prefix = Prefix.parse(text)
        return prefix.anonymized(self.mapping) if self.mapping else prefix

    def label(self, name: str | None, ranges: Ranges | None = None) -> int:
        """The number of the range with this name, or ALL if the name stands for every range."""
        if name is None or name.strip().lower() in _EVERYTHING:
            return ALL
        return (ranges or self.ranges).label(name)

    def cell(self, question: OfCell, ranges: Ranges | None = None) -> Cell:
        return self.label(question.src, ranges), self.label(question.dst, ranges)

    def name(self, label: int) -> str | None:
        return None if label == ALL else self.ranges.names[label]

    @property
    def window_sizes(self) -> list[int]:
        return [self.site.window << level for level in range(self.site.levels)]

    def level(self, question: OfLevel) -> int:
        sizes = self.window_sizes
        if question.window not in (None, *sizes):
            raise UsageError(
                f"no level has windows of {question.window} packets; "
                f"use {sizes[0]} or a doubling of it up to {sizes[-1]}"
            )
        return sizes.index(question.window or sizes[0])

    def positions(self, question: OfWindows, level: int) -> range:
        """The positions, within a level of the roll-up, of the windows that are asked for."""
        summaries, family, span = self.catalog.summaries, question.family, question.span
        positions = summaries.positions(family, level, span)
        if not question.last:
            return positions
        newest = summaries.page(family, level, span, positions[::-1], 1)
        return range(positions.start, newest[0].position + 1 if newest else 0)[-question.last :]

    def open_window(self, family: Family) -> journal.Reading | None:
        """The window that is still filling, read from the journal of a running or killed sensor.

        None if there is none, if it has been stored since, or if it was counted under other ranges.
        """
        found, last = self._journal(family), self.catalog.tars.last(family)
        unstored = found and found.note.index >= (last.next_index if last else 0)
        return found if found and unstored and found.note.ranges_id == self.site.ranges_id else None

    def _journal(self, family: Family) -> journal.Reading | None:
        """Read the journal once for each question, so that all parts of the answer agree."""
        if family not in self._journals:
            self._journals[family] = journal.read(self.folder.journal_path(family))
        return self._journals[family]

    def extent(self, family: Family) -> Span | None:
        """The time from the first packet that is kept to the last."""
        still_open, stored = self.open_window(family), self.catalog.tars.stored(family)
        times = [stored.start_ns, stored.end_ns] if stored.windows else []
        times += (
            t for tier in self.catalog.sums.tiers(family) for t in (tier.start_ns, tier.end_ns)
        )
        if oldest := self.catalog.outlines.oldest(family):
            times.append(oldest.start_ns)
        if still_open:
            times += still_open.start_ns, still_open.end_ns
        return Span(min(times), max(times)) if times else None

    def held_in_all(self, family: Family) -> HeldInAll:
        """Where all the packets of a family are kept.

        This uses the catalog's totals for runs of tars, so its cost hardly grows with the archive.
        """
        # Read the journal before the catalog, so a window that closes meanwhile counts only once.
        self._journal(family)
        with self.catalog.snapshot():
            blocks = self.catalog.tars.blocks(family)
            deleted = thinned(self.catalog, OfWindows(family=family))
            # The last stored sum can include tars that still exist. Subtract those, so that their
            # packets do not count twice.
            for tar in self.catalog.tars.among(family, range(deleted.summed_until)):
                negated = np.negative(np.frombuffer(tar.tables, "<i8")).data
                blocks.append(Block(tar.ranges_id, -tar.packets, negated))
            return HeldInAll(blocks, self.open_window(family), deleted)

    def held(self, question: OfWindows) -> Held:
        """Where the packets that a question asks about are kept."""
        # Read the journal before the catalog, so a window that closes meanwhile counts only once.
        self._journal(question.family)
        with self.catalog.snapshot():
            (tars, first), found = self.tars(question), self.open_window(question.family)
            deleted = thinned(self.catalog, question, first)
        if question.last and not tars and (deleted.sums or deleted.outlines):
            deleted = Thinned(expired=[_NO_SINGLE_WINDOWS])
        asked = found and question.span.overlaps(found.start_ns, found.end_ns)
        return Held(tars, first, found if asked else None, deleted)

    def part_of(self, question: OfWindows, window: Window) -> Records | None:
        """The rows of a window that lie within the span, if the span covers only a part of it.

        None means that the window counts whole: the span holds all of it, or its slices are no
        longer kept.
        """
        if question.span.holds(window.start_ns, window.end_ns):
            return None
        rows = self.rows_of(question.family, window, self.site.ranges_id)
        return None if rows is None else question.span.of_seconds(rows)

    def rows_of(self, family: Family, window: Window, ranges_id: str = "") -> Records | None:
        """A window's links second by second, or None if its slices are not kept.

        With `ranges_id`, slices that were counted under other ranges give None too.
        """
        entry = self.catalog.slices.entry(family, window.index)
        if entry and entry.form is not Form.WHOLE and ranges_id in ("", entry.ranges_id):
            # Treat damaged slices as absent. `sensord verify` reports them.
            with contextlib.suppress(DamageError):
                return self.catalog.slices.rows(entry)
        return None

    def tars(self, question: OfWindows) -> TarsAsked:
        found = self.catalog.tars.within(question.family, question.span, question.last)
        if not (question.last and found):
            return TarsAsked(found, 0)
        stop = found[-1].next_index
        if question.span.end_ns < found[-1].end_ns:  # The span ends inside the last tar.
            inside = self.windows(question, found[-1:], 0, [])
            stop = max((window.index + 1 for _, window in inside), default=found[-1].first_index)
        first = max(0, stop - question.last)
        return TarsAsked([tar for tar in found if tar.next_index > first], first)

    def windows(
        self, question: OfWindows, tars: list[Tar], first: int, damage: list[str]
    ) -> Iterator[tuple[Manifest, Window]]:
        """The windows in `tars` that overlap the span, from the index `first` on.

        For each manifest that cannot be read, a sentence is appended to `damage`.
        """
        for tar in tars:
            self.allowance.check()
            for manifest in self.folder.archive.manifests(
                question.family, [tar.first_index], damage
            ):
                for window in manifest.windows:
                    wanted = question.span.overlaps(window.start_ns, window.end_ns)
                    if wanted and first <= window.index < tar.next_index:
                        yield manifest, window


@contextlib.contextmanager
def open_data(
    folder: DataFolder, limits: Limits, *, operator: bool, allowance: Allowance | None = None
) -> Iterator[Data]:
    site = folder.site()
    with folder.catalog() as catalog:
        yield Data(folder, site, catalog, limits, allowance or Allowance(limits.seconds), operator)


@lru_cache(maxsize=8)
def _partition(folder: DataFolder, site: Site, family: Family, anonymized: bool) -> Partition:
    mapping = folder.mapping(site) if anonymized else None
    return folder.ranges(site.ranges_id).partition(family, mapping)
