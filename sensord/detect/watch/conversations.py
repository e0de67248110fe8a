"""Which of the site's hosts talk with addresses on a watch list, and which are only probed."""

from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from sensord.alerts.model import Part
from sensord.kernels.arrays import Records
from sensord.matrix.addresses.watched import MOST_LISTS, OUTBOUND
from sensord.traffic.family import Family
from sensord.traffic.service import REFUSALS, TCP, Service, Side, Signal

QUIET_SECONDS = 3600  # So a program that calls home every few minutes is one alert.
MOST_PEERS = 1024
# A host that only answers gets a contact only while few are open. Otherwise a listed scanner, which
# makes every host answer, would leave no room for the hosts that call out.
MOST_CONTACTS, MOST_ANSWERING = 1024, 256
_MOST_PROBES, _REPLY_SECONDS = 1 << 16, 60

RESET_BYTES = {Family.IPV4: 40, Family.IPV6: 60}  # Bare IP and TCP headers.
_ERROR_HEADER_BYTES = {Family.IPV4: 28, Family.IPV6: 48}  # An ICMP error quotes a packet after it.
_SHORTEST_ERROR_BYTES = 56  # IPv4 allows a quote of only the header and 8 bytes.


class _Row(NamedTuple):
    second: int
    src: int
    dst: int
    packets: int
    bytes: int
    weight: int
    service: int
    listed: int


class _Probe(NamedTuple):
    second: int
    size: float  # The mean of its packets.


@dataclass
class Contact:
    """One host's conversations with one list, until it has been quiet for an hour."""

    host: int
    bit: int  # The list's.
    part: Part
    first_second: int
    last_second: int
    packets: int = 0  # That the host sent.
    peers: Counter[int] = field(default_factory=Counter)  # Those packets, by listed address.
    open: bool = True
    alert_id: int | None = None


class Conversations:
    def __init__(self, family: Family) -> None:
        self._family = family
        self._open: dict[tuple[int, int], Contact] = {}
        self._changed: dict[int, Contact] = {}  # By identity.
        self._probes: OrderedDict[tuple[int, int], _Probe] = OrderedDict()
        # Packets by the list's bit, which the stage takes away as it stores them.
        self.probes, self.unreported = Counter[int](), Counter[int]()
        self.has_news = False  # Whether a contact has begun or ended since `take_changed`.

    def observe(self, marked: Records) -> None:
        """Take in rows that have a mark, in their order."""
        for row in map(_Row._make, marked[list(_Row._fields)].tolist()):
            if not row.listed & OUTBOUND:
                self._receive(row)
            elif part := self._part_of(row):
                for bit in _bits_of(row.listed):
                    self._send(row, bit, part)

    def end_quiet(self, now: int) -> None:
        for contact in list(self._open.values()):
            if now - contact.last_second > QUIET_SECONDS:
                self._end(contact)

    def end_all(self) -> None:
        for contact in list(self._open.values()):
            self._end(contact)

    @property
    def has_counted(self) -> bool:
        """Whether there is anything to store."""
        return bool(self._changed or self.probes or self.unreported)

    def take_changed(self) -> list[Contact]:
        changed, self._changed, self.has_news = list(self._changed.values()), {}, False
        return changed

    def _end(self, contact: Contact) -> None:
        del self._open[contact.host, contact.bit]
        contact.open, self.has_news = False, True
        self._changed[id(contact)] = contact

    def _current(self, host: int, bit: int, second: int) -> Contact | None:
        contact = self._open.get((host, bit))
        if contact and second - contact.last_second > QUIET_SECONDS:
            self._end(contact)
            return None
        return contact

    def _receive(self, row: _Row) -> None:
        for bit in _bits_of(row.listed):
            contact = self._current(row.dst, bit, row.second)
            if not (contact and row.src in contact.peers):
                self.probes[bit] += row.packets * row.weight
        if _service(row.service).signal is Signal.UNKNOWN:
            self._probes[row.dst, row.src] = _Probe(row.second, row.bytes / row.packets)
            if len(self._probes) > _MOST_PROBES:
                self._probes.popitem(last=False)

    def _send(self, row: _Row, bit: int, part: Part) -> None:
        contact = self._current(row.src, bit, row.second)
        if not contact:
            if len(self._open) >= (MOST_ANSWERING if part is Part.ANSWERED else MOST_CONTACTS):
                self.unreported[bit] += row.packets
                return
            contact = self._open[row.src, bit] = Contact(row.src, bit, part, row.second, row.second)
            self.has_news = True
        if part is Part.OPENED and row.dst not in contact.peers:
            contact.part = part
        contact.last_second = max(contact.last_second, row.second)
        contact.packets += row.packets
        if len(contact.peers) < MOST_PEERS or row.dst in contact.peers:
            contact.peers[row.dst] += row.packets
        self._changed[id(contact)] = contact

    def _part_of(self, row: _Row) -> Part | None:
        """What the site's host does with these packets. None if it only refuses."""
        protocol, _, side, signal = _service(row.service)
        size = row.bytes / row.packets
        if signal is Signal.UNKNOWN:
            return self._part_by_size(row, size)
        if signal in REFUSALS:
            return None
        if signal in (Signal.SYN_ACK, Signal.ECHO_REPLY):
            return Part.ANSWERED
        if signal in (Signal.SYN, Signal.ECHO_REQUEST) or side is Side.DESTINATION:
            return Part.OPENED
        if protocol == TCP and signal is Signal.PLAIN and size == RESET_BYTES[self._family]:
            return None  # A flow record without flags.
        return Part.ANSWERED if side is Side.SOURCE else Part.TALKED

    def _part_by_size(self, row: _Row, size: float) -> Part | None:
        """Without services, who sent first and the packets' sizes are all there is to go by."""
        probe = self._probes.get((row.src, row.dst))
        if not probe or row.second - probe.second > _REPLY_SECONDS:
            return Part.TALKED
        quoted = probe.size + _ERROR_HEADER_BYTES[self._family]
        if size in (RESET_BYTES[self._family], quoted, _SHORTEST_ERROR_BYTES):
            return None
        return Part.ANSWERED


_service = lru_cache(maxsize=4096)(Service.of)


@lru_cache(maxsize=256)
def _bits_of(mark: int) -> list[int]:
    return [bit for bit in range(MOST_LISTS) if mark >> bit & 1]
