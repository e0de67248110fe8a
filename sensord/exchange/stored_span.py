"""The finest pieces that are kept of a span, one at a time, for exports that need their times."""

from collections.abc import Iterator
from functools import cached_property

from sensord.errors import DamageError
from sensord.matrix.links import Links
from sensord.queries.data import Data
from sensord.queries.questions import OfWindows
from sensord.store.archive import gaps
from sensord.store.archive.manifest import Manifest, Window
from sensord.store.archive.stored_matrix import StoredMatrix
from sensord.store.catalog.sum_index import Sum
from sensord.store.stored_links import StoredLinks


class StoredSpan:
    """Each packet is in one piece: a stored sum, a base window, or the window still filling.

    The pieces are chosen once, so every pass reads the same ones while a sensor goes on writing.
    What cannot be read is left out, and named in `damaged`.
    """

    def __init__(self, data: Data, question: OfWindows) -> None:
        self._data, self._question = data, question
        self._tars, self._first, self.open, self.thinned = data.held(question)
        self._damage = list(self.thinned.missing)

    @cached_property
    def whole_sums(self) -> list[Sum]:
        """A sum with a damaged part is left out whole: its links could lack their answers."""
        return [each for each in self.thinned.sums if self._is_whole(each)]

    def pieces(self) -> Iterator[tuple[StoredLinks, Links]]:
        """Every piece that can be read, with its links, oldest first."""
        yield from ((part, part.links()) for part in self.sum_parts())
        for manifest, window in self.windows():
            piece = self._data.folder.archive.window(manifest, window)
            if (links := self.links(piece)) is not None:
                yield piece, links
        if self.open:
            yield self.open, self.open.links()

    def sum_parts(self) -> Iterator[StoredLinks]:
        """The parts of the sums that stand for deleted windows, oldest first."""
        return (part for each in self.whole_sums for part in self._parts(each))

    def _is_whole(self, each: Sum) -> bool:
        try:
            for part in self._parts(each):
                part.links()
        except DamageError as error:
            self._damage.append(str(error))
            return False
        return True

    def _parts(self, each: Sum) -> list[StoredMatrix]:
        archive = self._data.folder.archive
        return archive.matrices(archive.sum_manifest(each.key))

    def windows(self) -> Iterator[tuple[Manifest, Window]]:
        """The base windows that none of the sums holds, oldest first."""
        tars = [tar for tar in self._tars if tar.first_index >= self.thinned.summed_until]
        return self._data.windows(self._question, tars, self._first, self._damage)

    def links(self, piece: StoredLinks) -> Links | None:
        """The links of a piece, or None if it is damaged."""
        try:
            return piece.links()
        except DamageError as error:
            self._damage.append(str(error))
            return None

    @property
    def damaged(self) -> list[str]:
        return list(dict.fromkeys(self._damage))

    @property
    def notes(self) -> list[str]:
        """Sentences about what retention has thinned or deleted."""
        notes = list(self.thinned.expired)
        if sums := self.thinned.sums:
            times = gaps.times(gaps.around(sums))
            notes.append(f"only sums of windows are kept {times}, so times there are coarse")
        if outlines := self.thinned.outlines:
            times = gaps.times(gaps.around(outlines))
            notes.append(f"left out: traffic {times} of which only the heaviest links are kept")
        return notes
