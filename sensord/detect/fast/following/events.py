"""An event that the fast detector follows, from its alarm until it has gone quiet."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AliasChoices, Field

from sensord.alerts.measures import StoredMeasure
from sensord.alerts.model import MAX_ADDRESSES, Kind
from sensord.alerts.severity import Impact
from sensord.detect.fast.following.mix import Mix, counts_of
from sensord.detect.fast.following.ordinary import Ordinary, scaled
from sensord.detect.fast.following.peers import PeerTally
from sensord.detect.fast.gauges.gauges import Usual
from sensord.detect.fast.gauges.kinds import HORIZONS
from sensord.detect.fast.reading.sampling import Sampling
from sensord.detect.fast.reading.sightings import ANSWERED, EXCHANGE, MUTED, REPLY, TRANSFER
from sensord.detect.fast.rules import scopes
from sensord.detect.fast.rules.failed_attempts import ports_tried
from sensord.kernels.arrays import Floats, Ints, Mask, Records
from sensord.traffic.service import Signal, parts_of

QUIET_SECONDS = 60
NEVER = 1e30  # A threshold that nothing passes. JSON has no infinity.
MOST_OPEN = 32  # Of scans, of floods, and of the hosts over one limit in one direction.
FEW_PEERS = 32  # The heaviest peers that are followed by address, for a scan or a limit.

_RETURN_SECONDS = 900  # A scan of one service often comes in bursts, with pauses up to so long.
_ATTACKERS = 768  # The same for a flood.
_FEW_SOURCES, _NEARLY_ALL = 64, 0.95  # So many sources, with this share of a flood, are "few".
_USUAL_PEERS = 64
_EXCHANGE_WEIGHT = 1 / 32  # In a scan's mix, where an attempt that came to nothing weighs 1.
_CLEARLY_LARGER = 2
_TOGETHER_SECONDS = 10
_LATEST_SECONDS = 10
_LEAST_BYTES = 20  # Of an IP packet.
_SPANS = (2, 30, 60)  # The seconds over which each horizon's rate is tested.


class Totals(NamedTuple):
    packets: float = 0
    bytes: float = 0
    answers: float = 0


class Second(NamedTuple):
    """What was suspect in one second."""

    clock: int
    peers: float
    packets: float
    telling: float = 0  # The packets of a flooded service, or a scan's failed attempts.


class Thresholds(NamedTuple):
    """By horizon, the rates of each amount in a `Second` that keep an event going."""

    peers: tuple[float, ...] = ()
    packets: tuple[float, ...] = ()
    telling: tuple[float, ...] = ()


class Noted(NamedTuple):
    """How a scan or a flood stands in the catalog's table of attacks."""

    first_index: int
    alert_id: int | None


@dataclass
class Figures:
    """What an alert tells: the event's own, from its start to its end."""

    packets_per_second: float
    bytes_per_second: float
    answered: float  # The share of its packets.
    peers: int
    peers_estimated: bool = False


@dataclass
class Event(PeerTally):
    kind: Kind
    first: int  # The first and last address of the scanner, the victim or its prefix.
    last: int
    cell: tuple[int, int]
    start: int  # Seconds since 1970.
    raised: int
    end: int
    active_at: int  # When it last showed, on the detector's clock.
    measure: StoredMeasure
    observed: float
    expected: float
    # An earlier release saved these under the name "bars".
    thresholds: Annotated[
        Thresholds, Field(validation_alias=AliasChoices("thresholds", "bars"))
    ] = field(default_factory=Thresholds)
    recent: list[Second] = field(default_factory=list)
    usual_packets: float = 0  # A second.
    usual_bytes: float = 0
    packets: float = 0
    bytes: float = 0
    answers: float = 0
    # What came after `end`. It is added to the three totals above only if the event goes on.
    since_end: Totals = field(default_factory=Totals)
    # The traffic that would have come anyway. The totals include it, and `own` does not.
    ordinary: Ordinary = field(default_factory=Ordinary)
    mix: Mix = field(default_factory=Mix)
    usual_peers: dict[int, float] = field(default_factory=dict)  # The heaviest: packets a second.
    few_sources: list[int] = field(default_factory=list)  # Of a flood, if they send nearly all.
    few_sources_share: float = 0
    sighted_packets: float = 0  # Without those of the links that a sample left out.
    counted_from: int | None = None  # The second at which the totals begin.
    own: Figures | None = None  # As of `end`.
    main_peers: int = 0  # Only an earlier release saved this, in place of `own`.
    # After its subject: the heaviest attackers or peers, or the other scanners of a sweep.
    addresses: list[int] = field(default_factory=list)
    leader: int | None = None  # The scanner whose alert this one is part of.
    routine: bool = False  # It is a known poll so far, and has no alert.
    scope: int = scopes.EVERYTHING
    flooded_service: int = 0  # The one whose own gauge raised it.
    ports: int = 0  # That a port scan has tried.
    ports_estimated: bool = False
    limit_range: int | None = None  # The label of the range, if its total is over a limit.
    open: bool = True
    id: int | None = None  # Of its alert, once it has one.
    noted: Noted | None = None
    threshold: float | None = None  # What `observed` had to exceed to raise it.
    impact: Impact | None = None

    @property
    def scan(self) -> bool:
        return self.kind.is_scan

    @property
    def has_alert(self) -> bool:
        return self.leader is None and not self.routine

    @property
    def quiet_seconds(self) -> int:
        """For how long it stays open after it last showed."""
        if self.kind is Kind.SCAN and self.scope != scopes.EVERYTHING:
            return _RETURN_SECONDS
        return QUIET_SECONDS

    @property
    def figures(self) -> Figures:
        return self.own or Figures(
            packets_per_second=self.packets_per_second,
            bytes_per_second=self.bytes / (self.end + 1 - self.start),
            answered=min(1, self.answers / (self.packets or 1)),
            peers=self.main_peers or self.distinct_peers,
        )

    @property
    def peers(self) -> int:
        return self.figures.peers

    @property
    def packets_per_second(self) -> float:
        return self.packets / (self.end + 1 - self.start)

    @property
    def size(self) -> float:
        """Packets a second: the mean, or that of the latest seconds if it has grown."""
        since = self.active_at - _LATEST_SECONDS
        latest = [second.packets for second in self.recent if second.clock > since]
        return max(self.packets_per_second, sum(latest) / _LATEST_SECONDS)

    def sent(self, rows: Records, *, back: bool = False) -> Mask:
        """The sightings that go the event's way: from a scanner, or to a victim."""
        ends = rows["src" if self.scan != back else "dst"]
        inside: Mask = (self.first <= ends) & (ends <= self.last)
        return inside

    def touches(self, rows: Records) -> Mask:
        """The sightings that belong to it."""
        return self.involves(rows) & scopes.within(rows, self.scope)

    def involves(self, rows: Records) -> Mask:
        """Those of its addresses either way, except what a flooded prefix sends unasked."""
        back = self.sent(rows, back=True)
        if self.first < self.last:
            back &= rows["flags"] & ANSWERED != 0
        return self.sent(rows) | back

    def encloses(self, other: "Event") -> bool:
        return self.first < self.last and self.first <= other.first and other.last <= self.last

    def leads(self, later: "Event") -> bool:
        """Whether a later scanner belongs to this one's sweep."""
        together = abs(later.start - self.start) <= _TOGETHER_SECONDS and later.cell == self.cell
        return self.kind is later.kind is Kind.SCAN and together and self.leader is None

    def widen(self, scope: int, thresholds: Thresholds) -> None:
        """The scanner has turned to more than its first service."""
        if self.scope != scopes.EVERYTHING:
            self.scope = scope
            self.thresholds = thresholds._replace(telling=self.thresholds.telling)

    def peers_of(self, rows: Records) -> Ints:
        return rows["dst" if self.scan else "src"]

    def counted(self, rows: Records) -> tuple[Records, Records]:
        """The sightings that go its way, and the answers to them. Transfers are left out."""
        part = rows["flags"] & (TRANSFER | REPLY | MUTED)
        asked = rows.compress(self.sent(rows) & (part == 0))
        return asked, rows.compress(self.sent(rows, back=True) & (part == REPLY))

    def take(self, rows: Records, sampling: Sampling) -> None:
        """Add sightings of its addresses to its totals. They show once it is extended."""
        asked, answers = self.counted(rows)
        self.since_end = Totals(
            packets=self.since_end.packets + _total(asked, "packets"),
            bytes=self.since_end.bytes + _total(asked, "bytes"),
            answers=self.since_end.answers + _total(answers, "packets"),
        )
        self.tally(asked, self.peers_of(asked), FEW_PEERS if self.scan else _ATTACKERS, sampling)
        if self.kind is not Kind.OVER_LIMIT:
            self._add_to_mix(asked, answers)
            sighted = scaled(asked, "packets") / sampling.pairs_behind(asked)
            self.sighted_packets += float(sighted.sum())
        if self.kind is Kind.PORT_SCAN:
            known, unknown = ports_tried(rows[self.sent(rows)])
            self.ports += known + unknown
            self.ports_estimated |= unknown > 0

    def _add_to_mix(self, asked: Records, answers: Records) -> None:
        packets = scaled(asked, "packets")
        if self.scan:
            packets[asked["flags"] & EXCHANGE != 0] *= _EXCHANGE_WEIGHT
        elif not self.mix.accepted:
            signals = parts_of(answers["service"]).signal
            self.mix.accepted = bool((signals == Signal.SYN_ACK).any())
        self.mix.add(asked, packets)

    def note_usual(self, rows: Records, weights: Floats) -> None:
        """From sightings before its start. Each one's packets times its weight is a rate."""
        rates = rows["packets"] * weights
        if self.scan:  # A scanner may always have scanned, and no rule should spare that.
            rates = rates * (rows["flags"] & (EXCHANGE | TRANSFER | REPLY) != 0)
        self.mix.usual = counts_of(rows, rates)
        peers, places = np.unique(self.peers_of(rows), return_inverse=True)
        sums = np.bincount(places, rates, len(peers))
        heaviest = np.argsort(-sums, kind="stable")[:_USUAL_PEERS]
        self.usual_peers = {int(peers[at]): float(sums[at]) for at in heaviest}

    def extend(self, second: int, clock: int) -> None:
        self.end, self.active_at = max(self.end, second), clock
        self.packets += self.since_end.packets
        self.bytes += self.since_end.bytes
        self.answers += self.since_end.answers
        self.since_end = Totals()
        self.mix.extend()
        self._work_out_figures()

    def _work_out_figures(self) -> None:
        """Set `own` and `addresses`, by taking the ordinary traffic off the totals."""
        if self.counted_from is None:
            self.counted_from = self.start
        seconds, ordinary = max(1, self.end + 1 - self.counted_from), self.ordinary
        packets = max(self.packets - ordinary.packets * seconds, 1)
        if self.kind is Kind.OVER_LIMIT:  # A limit counts all traffic, of whomever.
            peers, answered = self.distinct_peers, 0.0
            named = [] if self.limit_range is not None else [each.address for each in self.heavy]
        else:
            crowd = self.crowd(packets, ordinary, seconds, scan=self.scan)
            peers = self.main_peers or crowd.size
            packets = max(packets, min(peers, self.packets))
            answered = min(1, max(0, self.answers - ordinary.answers * seconds) / packets)
            named = self.addresses
            if self.kind is Kind.PORT_SCAN:
                named = [each.address for each in self.heavy[:peers]]
            if not (self.scan or self.main_peers):
                named = self.attackers(crowd, packets, answered, ordinary, seconds)
                self._note_few_sources(named, packets)
            # A scan is all its unanswered attempts, even if its host has always made them.
            self.mix.subtract({} if self.scan else ordinary.services, seconds)
        size = max(self.bytes - ordinary.bytes * seconds, min(_LEAST_BYTES * packets, self.bytes))
        self.own = Figures(
            packets / seconds, size / seconds, answered, peers, not self.is_exact(peers)
        )
        self.addresses = named[: MAX_ADDRESSES - 1]

    def _note_few_sources(self, attackers: list[int], packets: float) -> None:
        few = set(attackers[:_FEW_SOURCES])
        sent = sum(peer.packets for peer in self.heavy if peer.address in few)
        self.few_sources_share = min(1, sent / packets)
        # In the sample of a fast link, a few sources can stand for many that are not in it.
        are_all_seen = self.sighted_packets >= _NEARLY_ALL * packets
        are_few = are_all_seen and self.few_sources_share >= _NEARLY_ALL
        self.few_sources = sorted(few) if are_few else []

    def goes_on(self, second: Second) -> bool:
        """Whether this second is part of it."""
        self.recent = [each for each in self.recent if second.clock - each.clock < _SPANS[-1]]
        self.recent.append(second)
        clocks, *amounts = zip(*self.recent, strict=True)
        ages = [second.clock - clock for clock in clocks]
        return any(
            _is_above(thresholds, ages, each)
            for thresholds, each in zip(self.thresholds, amounts, strict=True)
        )


def _is_above(thresholds: Sequence[float], ages: list[int], amounts: Sequence[float]) -> bool:
    """Whether the rate is above a horizon's threshold, and the latest amount is too."""
    for threshold, span in zip(thresholds, _SPANS, strict=False):
        rate = sum(amount for age, amount in zip(ages, amounts, strict=True) if age < span) / span
        # Just after a strong event, the rate is still high although this second is ordinary.
        if rate > threshold and amounts[-1] > max(threshold, rate / 10):
            return True
    return False


def deserves_place(size: float, open_sizes: Sequence[float]) -> bool:
    """Whether a newcomer takes the place of the smallest in a full table.

    The largest always does. Others must be clearly larger, or like events would take turns.
    """
    return size > max(open_sizes) or size > _CLEARLY_LARGER * min(open_sizes)


def thresholds(usual: Usual, horizon: int) -> tuple[float, ...]:
    """The rates that keep an event going: half of an alarm's, and clearly above the usual.

    The longest horizon counts only if it was the one that raised the alarm.
    """
    rates = np.maximum(usual.limits / 2, 1.25 * usual.peaks) / HORIZONS
    return tuple(rates[: max(2, horizon + 1)].tolist())


def onset(clocks: Ints, amounts: Floats, ordinary: float) -> int:
    """The second since which the amounts have most exceeded an ordinary rate."""
    excess = np.bincount(clocks[-1] - clocks, amounts) - ordinary
    return int(clocks[-1] - excess.cumsum().argmax())


def _total(rows: Records, name: str) -> float:
    return float(rows[name].astype(float) @ rows["weight"])
