"""The binary roll-up: neighbouring windows add pairwise, level by level."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sensord.errors import DamageError, LimitError
from sensord.matrix.family import Family
from sensord.matrix.hypersparse import Matrix, release, total


class Sum(NamedTuple):
    """Window `position` of `level`: its matrix, or the reason why there is none."""

    level: int
    position: int
    value: Matrix | str


class Hierarchy:
    """Holds at most one matrix a level: the left half of the sum that comes next.

    Full windows are numbered by rank. After a restart the left halves are gone, and
    `reload(ranks)` yields their base windows again when they are first needed.
    """

    def __init__(
        self,
        family: Family,
        levels: int,
        max_links: float,
        reload: Callable[[range], Iterator[Matrix]],
    ) -> None:
        self._family, self._levels, self._max_links = family, levels, max_links
        self._reload = reload
        self._waiting: dict[int, Sum] = {}

    def add(self, rank: int, window: Matrix | str) -> Iterator[Sum]:
        """Yield the window and every sum that it completes. Each is valid until the next."""
        current = Sum(0, rank, window)
        yield current
        while current.level < self._levels - 1:
            if current.position % 2 == 0:
                self._waiting[current.level] = current
                return
            current = Sum(current.level + 1, current.position // 2, self._with_left_half(current))
            yield current
        release(current.value)

    def _with_left_half(self, right: Sum) -> Matrix | str:
        held = self._waiting.pop(right.level, None)
        left = held.value if held and held.position == right.position - 1 else None
        try:
            if isinstance(right.value, str):
                return right.value
            if left is None:
                ranks = range((right.position - 1) << right.level, right.position << right.level)
                left = total(self._family, self._reload(ranks), self._max_links)
            if isinstance(left, str):
                return left
            return total(self._family, [left, right.value], self._max_links)
        except (DamageError, LimitError) as error:
            return str(error)
        finally:
            release(left)
            release(right.value)
