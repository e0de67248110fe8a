"""The account of one run, shared by its threads."""

import threading
from collections import Counter

from sensord.matrix.family import Family
from sensord.store.ledger import DROPPED, LOST, Cursor


class Tally:
    """Counters under the ledger's names, and how far each file has been read."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counters: Counter[str] = Counter()
        self._cursors: dict[str, Cursor] = {}

    def add(self, amounts: dict[str, int], moved: tuple[str, Cursor] | None = None) -> None:
        """Counts and the cursor move as one, so that a resumed run counts no frame twice."""
        with self._lock:
            for name, amount in amounts.items():
                self._counters[name] += amount
            if moved:
                self._cursors[moved[0]] = Cursor(**vars(moved[1]))

    def lose(self, family: Family, packets: int, reason: str) -> None:
        """Packets that were counted could not be stored after all."""
        self.add({family: -packets, LOST + family: packets, DROPPED + reason: packets})

    def counters(self) -> Counter[str]:
        with self._lock:
            return self._counters.copy()

    def checkpoint(self) -> tuple[Counter[str], dict[str, Cursor]]:
        """All the counters, and the cursors that have moved since the last checkpoint."""
        with self._lock:
            moved, self._cursors = self._cursors, {}
            return self._counters.copy(), moved
