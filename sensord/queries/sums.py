"""Summing a span of stored windows with GraphBLAS, within limits."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import Field

from sensord.errors import DamageError, LimitError, UsageError
from sensord.kernels.arrays import Ints, Mask, Records
from sensord.matrix import hypersparse, slices
from sensord.matrix.family import Family
from sensord.matrix.hypersparse import Matrix
from sensord.matrix.links import Links
from sensord.matrix.prefix import Prefix
from sensord.matrix.quantities import ALL
from sensord.matrix.ranges import Partition
from sensord.queries.data import Data
from sensord.queries.questions import Answer, OfCell, OfWindows
from sensord.store.archive import missing_between
from sensord.store.manifest import Manifest, Origin, Window
from sensord.text import as_time, is_marked, unmarked

Selector = Callable[[Ints], Mask]
_NOT_REAL = "nothing matches it as a real address; if it is an anonymized one, put anon: before it"
_NOT_A_PSEUDONYM = "nothing matches it as an anonymized address; if it is real, leave out anon:"
_NARROWER = "narrow it with start, end or last"


class Coverage(Answer):
    """Which windows went into a sum."""

    family: Family
    windows: int = Field(description="Stored ones, whole or in part.")
    open_packets: int = Field(description="Of the window that is still filling.")
    resolution: Literal["second", "window"] = Field(
        description="`window` if one that the span cuts through has no slices, and counted whole."
    )
    start: datetime | None
    end: datetime | None
    complete: bool = Field(description="False when windows of the span are damaged or gone.")
    damaged: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Selection:
    """`A_r A A_s` of the paper, done by interval. None selects every address."""

    src: Selector | None = None
    dst: Selector | None = None

    @classmethod
    def of(cls, data: Data, question: OfCell) -> "Selection":
        return cls(*(_selector(data, question.family, end) for end in (question.src, question.dst)))

    def apply(self, matrix: Matrix) -> Matrix:
        if not (self.src or self.dst):
            return matrix
        links = hypersparse.take_links(matrix)
        if self.src:
            links = links.where(self.src(links.src))
        if self.dst:
            links = links.where(self.dst(links.dst))
        return hypersparse.to_matrix(links)


def other_readings(data: Data, *given: str | None) -> list[str]:
    """For an empty answer: a real address and a pseudonym look alike."""
    readings = {is_marked(text) for text in given if text and data.is_prefix(text)}
    return [_NOT_A_PSEUDONYM if marked else _NOT_REAL for marked in sorted(readings)]


def inside(prefix: Prefix) -> Selector:
    first, last = prefix.indices
    return lambda indices: (first <= indices) & (indices <= last)


def _selector(data: Data, family: Family, text: str | None) -> Selector | None:
    if text and data.is_prefix(text):
        stored = [data.anonymized(part) for part in text.split(",")]
        for part in text.split(","):
            if not is_marked(part) or "/" in part:  # A bare pseudonym is a node, as shown.
                Prefix.parse(unmarked(part)).require_whole_nodes()
        if others := {prefix.family for prefix in stored} - {family}:
            raise UsageError(f"that prefix is not {family}; set the family to {others.pop()}")
        partition, label = Partition.marking(family, map(Prefix.as_nodes, stored)), 1
    elif (label := data.label(text)) == ALL:
        return None
    else:
        partition = data.partition(family, anonymized=True)
    return lambda indices: np.equal(partition.label(indices), label)


class Windows:
    """The windows of a span. Those that are damaged are left out, and named."""

    def __init__(self, data: Data, question: OfWindows, selection: Selection | None = None) -> None:
        self._data, self._question, self._selection = data, question, selection or Selection()
        self._tars, self._first, self._open = data.held(question)
        self._deadline = time.monotonic() + data.limits.seconds
        self._damage: list[str] = []
        self._times: list[int] = []
        self._windows = self._open_packets = 0
        self._coarse = False

    def __iter__(self) -> Iterator[tuple[Window, Matrix]]:
        """The stored windows that overlap the span, each whole."""
        for manifest, window in self._in_time():
            if (matrix := self._whole(manifest, window)) is not None:
                yield window, matrix

    def _matrices(self) -> Iterator[Matrix]:
        for manifest, window in self._in_time():
            if (rows := self._data.part_of(self._question, window)) is not None:
                self._windows += bool(len(rows))
                yield self._of_rows(rows, window)
            elif (matrix := self._whole(manifest, window)) is not None:
                yield matrix
        if self._open:
            rows = self._question.span.of_seconds(self._open.rows)
            self._open_packets = int(rows["packets"].sum())
            yield self._of_rows(rows, self._open.note.origin)

    def in_detail(self) -> Iterator[Records | tuple[Window, Links]]:
        """Each window's rows within the span or, where it has no slices, all its links."""
        span = self._question.span
        for manifest, window in self._in_time():
            if (rows := self._data.rows_of(self._question.family, window)) is not None:
                self._windows += 1
                yield self._timed(span.of_seconds(rows), window)
            elif (matrix := self._whole(manifest, window)) is not None:
                yield window, hypersparse.take_links(matrix)
        if self._open:
            rows = span.of_seconds(self._open.rows)
            self._open_packets = int(rows["packets"].sum())
            yield self._timed(rows, self._open.note.origin)

    def _in_time(self) -> Iterator[tuple[Manifest, Window]]:
        self._damage, self._times, self._windows = self._gone(), [], 0
        for listed in self._listed():
            if time.monotonic() > self._deadline:
                seconds = self._data.limits.seconds
                raise LimitError(
                    f"the sum takes longer than the limit of {seconds:g} s; {_NARROWER}"
                )
            yield listed

    def _whole(self, manifest: Manifest, window: Window) -> Matrix | None:
        try:
            blob = self._data.folder.archive.blob(manifest, window)
        except DamageError as error:
            self._damage.append(str(error))
            return None
        times = window.start_ns, window.end_ns
        self._times += times
        self._windows += 1
        self._coarse |= not self._question.span.holds(*times) and times[1] - times[0] > 10**9
        return self._selection.apply(hypersparse.deserialize(blob))

    def _timed(self, rows: Records, origin: Origin) -> Records:
        if len(rows):
            first, last = int(rows["second"].min()) * 10**9, int(rows["second"].max()) * 10**9
            self._times += max(first, origin.start_ns), min(last + 10**9, origin.end_ns)
        return rows

    def _of_rows(self, rows: Records, origin: Origin) -> Matrix:
        links = slices.total(self._timed(rows, origin), self._question.family).sorted()
        return self._selection.apply(hypersparse.to_matrix(links))

    def total(self) -> Links:
        """To the second where there are slices, and with the open window."""
        return self.add_up(self._matrices())

    def add_up(self, matrices: Iterable[Matrix]) -> Links:
        try:
            matrix = hypersparse.total(self._question.family, matrices, self._data.limits.links)
        except hypersparse.TooLarge as error:
            raise LimitError(f"{error}; {_NARROWER}, or use `sensord analyze`") from None
        return hypersparse.take_links(matrix)

    def coverage(self, notes: Iterable[str] = ()) -> Coverage:
        """Of the last pass over the windows."""
        return Coverage(
            family=self._question.family,
            windows=self._windows,
            open_packets=self._open_packets,
            resolution="window" if self._coarse else "second",
            start=as_time(min(self._times)) if self._times else None,
            end=as_time(max(self._times)) if self._times else None,
            complete=not self._damage,
            damaged=list(dict.fromkeys(self._damage))[:100],
            notes=list(notes),
        )

    def _gone(self) -> list[str]:
        """Windows of the span that the catalog no longer lists."""
        family, tars, gone = self._question.family, self._data.catalog.tars, []
        for oldest in tars.from_index(family, 0, 1):
            asked_before = (
                self._question.start is not None and self._question.start < oldest.start_ns
            )
            if oldest.first_index and asked_before and not self._question.last:
                gone.append(
                    f"the windows before {as_time(oldest.start_ns).isoformat()} are no longer kept"
                )
        for before, after in itertools.pairwise(self._tars):
            if before.next_index < after.first_index and not tars.get(family, before.next_index):
                gone.append(missing_between(before.next_index, after.first_index))
        return gone

    def _listed(self) -> Iterator[tuple[Manifest, Window]]:
        listed = self._data.windows(self._question, self._tars, self._first, self._damage)
        most = self._data.limits.windows
        if sum(tar.next_index - tar.first_index for tar in self._tars) <= most:
            return listed
        found = list(itertools.islice(listed, int(most) + 1))
        if len(found) > most:
            raise LimitError(f"the span holds more than the limit of {most:,} windows; {_NARROWER}")
        return iter(found)
