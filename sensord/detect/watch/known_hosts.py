"""The memory of the site's hosts and their services, and the room that it has.

The catalog holds it. Nothing is ever pushed out: an entry goes only after a long silence. So forged
sources can fill the room for unanswered hosts, but make no known host new.
"""

from collections.abc import Sequence

from sensord.store.catalog.catalog import Catalog
from sensord.store.catalog.first_seen import DAY, ITSELF, Known, Standing
from sensord.store.catalog.ledger import UNREMEMBERED
from sensord.store.span import Span
from sensord.traffic.family import Family

ROOM = {Standing.UNANSWERED: 1 << 16, Standing.ANSWERED: 1 << 18, Standing.SERVICE: 1 << 17}
_SILENT_DAYS = {Standing.UNANSWERED: 30, Standing.ANSWERED: 400, Standing.SERVICE: 400}
_MOST_SERVICES = 256  # Of one host, which might answer on every port.


class KnownHosts:
    """Changes wait in memory until `save`, because a transaction for each window would be slow."""

    def __init__(self, catalog: Catalog, family: Family) -> None:
        self._catalog, self._stored, self._family = catalog, catalog.first_seen, family
        self.room = dict(ROOM)  # How many more entries of each standing fit.
        self._day: int | None = None
        # Since the last save: the entries of the hosts that were looked up, by address and then
        # by service, and those of them that have changed.
        self._hosts: dict[int, dict[int, Known]] = {}
        self._changed: dict[tuple[int, int], Known] = {}
        self._last_without_room: int | None = None  # A second.

    @property
    def has_news(self) -> bool:
        return bool(self._changed)

    @property
    def lacks_room(self) -> bool:
        """Whether a host has been turned away since the last save."""
        return self._last_without_room is not None

    def move_to(self, second: int) -> None:
        """On a new day, forget those that have long been silent, and count the room again."""
        day = second // DAY
        if day == self._day:
            return
        previous = self._stored.latest_day(self._family) if self._day is None else self._day
        # After a jump in time all hosts seem silent, so none is forgotten until the next day.
        is_next_day = previous == day - 1
        self._day = day
        with self._catalog.transaction():
            self.save()
            for standing, days in _SILENT_DAYS.items():
                if is_next_day:
                    self._stored.forget(self._family, standing, before_day=day - days)
                taken = self._stored.count(self._family, standing, Span())
                self.room[standing] = ROOM[standing] - taken

    def remember(self, sighted: Sequence[Known]) -> None:
        unread = {seen.address for seen in sighted if seen.address not in self._hosts}
        self._hosts |= {address: {} for address in unread}
        for entry in self._stored.of_hosts(self._family, unread):
            self._hosts[entry.address][entry.service] = entry
        for seen in sighted:
            if known := self._hosts[seen.address].get(seen.service):
                self._update(known, seen)
            else:
                self._add(seen)

    def note_no_room(self, second: int) -> None:
        self._last_without_room = second

    def save(self) -> None:
        """Within a transaction."""
        self._stored.put(sorted(self._changed.values()))  # SQLite is fastest in the order of keys.
        if self._last_without_room is not None:
            self._catalog.ledger.set(UNREMEMBERED + self._family, self._last_without_room)
        self._hosts, self._changed, self._last_without_room = {}, {}, None

    def _add(self, seen: Known) -> None:
        services = self._hosts[seen.address].keys() - {ITSELF}
        if self.room[seen.standing] <= 0:
            self.note_no_room(seen.first_second)
        elif seen.service == ITSELF or len(services) < _MOST_SERVICES:
            self.room[seen.standing] -= 1
            self._put(seen)

    def _update(self, known: Known, seen: Known) -> None:
        updated = known
        if seen.standing > known.standing and self.room[seen.standing] > 0:
            self.room[known.standing] += 1
            self.room[seen.standing] -= 1
            updated = updated._replace(standing=seen.standing)
        if seen.first_second < known.first_second:
            updated = updated._replace(first_second=seen.first_second)
        if seen.last_day > known.last_day:
            updated = updated._replace(last_day=seen.last_day)
        if updated is not known:
            self._put(updated)

    def _put(self, known: Known) -> None:
        self._hosts[known.address][known.service] = known
        self._changed[known.address, known.service] = known
