"""Finding the rows in which one of the site's hosts first sends, or first serves a port.

A *key* is a hash of a host, the service that it sends from, if any, and the day. The keys that
`KnownHosts` has been told of are cached, so nearly every row needs just one look there.
"""

import numpy as np

from sensord.detect.watch.conversations import RESET_BYTES
from sensord.detect.watch.known_hosts import KnownHosts
from sensord.kernels.arrays import Ints, Mask, Records
from sensord.kernels.integers import SPREAD, mixed
from sensord.kernels.jit import inline, kernel
from sensord.matrix.addresses.ranges import Lookup, Partition, label_of
from sensord.matrix.links import Links
from sensord.store.catalog.first_seen import DAY, ITSELF, Known, Standing
from sensord.traffic.fields import ROWS
from sensord.traffic.service import (
    REFUSALS,
    TCP,
    UNKNOWN,
    Side,
    Signal,
    parts_of,
    side_of,
    signal_of,
    signals_among,
)

# Of one batch, only so many keys are looked up beyond the free room, so that a flood costs little.
_MOST_WITHOUT_ROOM = 64
_SLOTS, _FILTER_SLOTS = 1 << 19, 1 << 16
_UNANSWERED = 1  # Added to the key of a row that was not part of a conversation.
_SERVING = Signal.SYN_ACK, Signal.ESTABLISHED, Signal.PLAIN


class Newcomers:
    def __init__(self, known: KnownHosts, partition: Partition, inside: Mask) -> None:
        """`partition` is over anonymized addresses, and `inside` is by range."""
        self._known, self._family = known, partition.family
        self._ranges, self._inside = partition.lookup, inside
        self._told = np.zeros(_SLOTS, np.int64)

    def observe(self, rows: Records) -> None:
        """Take in whole slices. Doing so twice changes nothing."""
        at, keys = np.empty((2, len(rows)), np.int64)
        count = _untold_rows(rows, self._ranges, self._inside, self._told, at, keys)
        if not count:
            return
        sent, keys = rows.take(at[:count]), keys[:count]
        # A link and its reverse have the same sum.
        related = _hashed_among(rows["src"] + rows["dst"], sent["src"] + sent["dst"])
        is_answered = _are_answered(sent, rows.compress(related))
        keys[~is_answered] += _UNANSWERED
        (untold,) = (self._told[_slots(keys)] != keys).nonzero()
        if not len(untold):
            return
        firsts = np.sort(untold[np.unique(keys[untold], return_index=True)[1]])
        self._known.move_to(int(sent["second"][0]))
        for standing, chosen in (
            (Standing.UNANSWERED, firsts[~is_answered[firsts]]),
            (Standing.ANSWERED, firsts[is_answered[firsts]]),
        ):
            taken = chosen[: max(self._known.room[standing], 0) + _MOST_WITHOUT_ROOM]
            if len(taken):
                self._known.remember(self._sighted(sent.take(taken), standing))
                self._told[_slots(keys[taken])] = keys[taken]
            if len(taken) < len(chosen):
                self._known.note_no_room(int(sent["second"][-1]))

    def observe_matrix(self, links: Links, second: int) -> None:
        """For a window of which not every row is kept."""
        sources = links.sources.addresses
        hosts = np.empty_like(sources)
        count = _untold_hosts(sources, second, self._ranges, self._inside, self._told, hosts)
        if not count:
            return
        hosts = hosts[:count]
        touching = np.flatnonzero(_hashed_among(links.src, hosts) | _hashed_among(links.dst, hosts))
        rows = ROWS.records({"src": links.src, "dst": links.dst}, touching)
        rows["second"] = second
        self.observe(rows)

    def _sighted(self, sent: Records, standing: Standing) -> list[Known]:
        """An entry for each row's host, and another if the row shows that it serves a port."""
        served = self._served(sent) if standing is Standing.ANSWERED else np.zeros(len(sent), int)
        sighted = []
        for host, second, service in zip(
            sent["src"].tolist(), sent["second"].tolist(), served.tolist(), strict=True
        ):
            day = second // DAY
            sighted.append(Known(self._family, host, ITSELF, standing, second, day))
            if service:
                sighted.append(Known(self._family, host, service, Standing.SERVICE, second, day))
        return sighted

    def _served(self, sent: Records) -> Ints:
        """The protocol and port that each row is a server's answer from, or else 0."""
        protocol, port, side, signal = parts_of(sent["service"])
        is_bare = sent["bytes"] == RESET_BYTES[self._family] * sent["packets"].astype(np.int64)
        may_be_reset = (protocol == TCP) & (signal == Signal.PLAIN.value) & is_bare
        serves = (side & Side.SOURCE.value != 0) & signals_among(sent["service"], _SERVING)
        return np.where(serves & (port > 0) & ~may_be_reset, protocol << 16 | port, 0)


def _slots(keys: Ints) -> Ints:
    return keys >> 1 & _SLOTS - 1


def _hashed_among(values: Ints, sought: Ints) -> Mask:
    """True for every value that is sought, and for a few others."""
    wanted = np.zeros(_FILTER_SLOTS, bool)
    wanted[sought & _FILTER_SLOTS - 1] = True
    found: Mask = wanted.take(values & _FILTER_SLOTS - 1)
    return found


def _are_answered(sent: Records, others: Records) -> Mask:
    """Whether each row is part of a conversation: its peer sent too, within the same slice.

    Resets and ICMP errors do not count, either way. Nor does a row of SYNs, since a forged SYN is
    answered like any other.
    """

    def pairs(rows: Records, near: str, far: str) -> Ints:
        keys: Ints = (rows[near] * SPREAD + rows[far]) * SPREAD + rows["slice"]
        return keys

    asked = pairs(sent, "src", "dst")
    answers = np.sort(pairs(others, "dst", "src")[~signals_among(others["service"], REFUSALS)])
    has_answer = answers.searchsorted(asked) < answers.searchsorted(asked, "right")
    return has_answer & ~signals_among(sent["service"], (*REFUSALS, Signal.SYN))


@inline
def _key(host: int, service: int, second: int) -> int:
    """It is even, which leaves room for `_UNANSWERED`."""
    return mixed(mixed(host * SPREAD) + (second // DAY << 32 | service)) << 1


@inline
def _told_in_slot(key: int, told: Ints) -> int:
    return int(told[key >> 1 & _SLOTS - 1])


@inline
def _may_serve(service: int) -> bool:
    return side_of(service) & Side.SOURCE.value != 0 and signal_of(service) != Signal.RESET.value


@kernel
def _untold_rows(
    rows: Records, ranges: Lookup, inside: Mask, told: Ints, at: Ints, keys: Ints
) -> int:
    """List the places and keys of the site's rows that may hold news. Returns their count."""
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        if inside[label_of(row["src"], ranges)]:
            service = int(row["service"]) if _may_serve(row["service"]) else UNKNOWN
            key = _key(row["src"], service, row["second"])
            if _told_in_slot(key, told) != key:
                at[count], keys[count] = i, key
                count += 1
    return count


@kernel
def _untold_hosts(
    sources: Ints, second: int, ranges: Lookup, inside: Mask, told: Ints, hosts: Ints
) -> int:
    """List the site's hosts among the sources that are not known today. Returns their count.

    A host that is known as unanswered is not looked for again in every window. The sample of the
    rows shows when it gets an answer.
    """
    count = 0
    for source in sources:
        if inside[label_of(source, ranges)]:
            key = _key(source, UNKNOWN, second)
            if _told_in_slot(key, told) not in (key, key + _UNANSWERED):
                hosts[count] = source
                count += 1
    return count
