"""Reading the links that cross a site's border, without resets and ICMP errors where it can.

Those two only refuse a conversation, so they are neither an attempt nor an answer. Slices tell
them apart. The archive does not, and there any packet counts.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sensord.errors import DamageError
from sensord.exchange.community.border import Border
from sensord.exchange.community.model import HOUR_NS, Evidence
from sensord.exchange.stored_span import StoredSpan
from sensord.kernels.arrays import Ints, Mask, Records
from sensord.matrix import slices
from sensord.matrix.links import Links
from sensord.matrix.tuned import merging
from sensord.queries.data import Data
from sensord.queries.questions import OfWindows
from sensord.store.archive.manifest import Origin, Window
from sensord.store.catalog.slices import Form
from sensord.store.span import FOREVER
from sensord.store.stored_links import StoredLinks
from sensord.traffic.fields import ROWS
from sensord.traffic.service import REFUSALS, UNKNOWN, signals_among

# What the site sent this long before or after the span still answers what came within it.
_MARGIN_NS = 300 * 10**9


class Crossing(NamedTuple):
    """Links in and out. One can appear several times."""

    attempts: Links  # From outside to the site.
    first_hours: Ints  # For each attempt, the earliest hour in which it can have come.
    last_hours: Ints
    answers: Links  # From the site to the outside.


@dataclass
class Survey:
    """What a pass over the span came across, beside the links."""

    windows: Evidence = field(default_factory=Evidence)
    hours: set[int] = field(default_factory=set)  # The first and the last hour of each piece.
    hours_uncertain: int = 0
    packets_in: int = 0  # Resets and errors included.
    packets_out: int = 0


class Crossings:
    """Can be read many times. After each pass, `survey` says what it was made from."""

    def __init__(self, data: Data, question: OfWindows, border: Border) -> None:
        self._data, self._border = data, border
        self._family, self._span = question.family, question.span
        wider = {
            "start": None if question.start is None else max(0, question.start - _MARGIN_NS),
            "end": min(self._span.end_ns + _MARGIN_NS, FOREVER),
        }
        self.stored = StoredSpan(data, question.model_copy(update=wider))
        self.survey = Survey()

    def __iter__(self) -> Iterator[Crossing]:
        self.survey = Survey()
        counts, thinned = self.survey.windows, self.stored.thinned
        counts.in_sums = sum(each.next_index - each.first_index for each in self.stored.whole_sums)
        # Outlines are left out too. Among the heaviest links, a download would have no answer.
        deleted = sum(each.next_index - each.first_index for each in thinned.pieces)
        counts.left_out = deleted - counts.in_sums
        for part in self.stored.sum_parts():
            yield self._of_matrix(part, part.links(), refusals=merging.nothing(self._family))
        for manifest, window in self.stored.windows():
            piece = self._data.folder.archive.window(manifest, window)
            if (rows := self._data.rows_of(self._family, window)) is not None:
                self._count(window, rows, is_sample=False)
                yield self._of_rows(rows)
            elif (links := self.stored.links(piece)) is not None:
                yield self._of_matrix(piece, links, self._sampled_refusals(window))
            else:
                counts.left_out += 1
        if still_open := self.stored.open:
            self._count(still_open.note.origin, still_open.rows, is_sample=False)
            yield self._of_rows(still_open.rows)

    def _of_rows(self, rows: Records) -> Crossing:
        asked = self._span.of_seconds(rows)
        self._count_directions(slices.links_of(asked, self._family))
        if len(asked):
            self.survey.hours |= {int(end(asked["second"])) // 3600 for end in (np.min, np.max)}
        asked = asked[~self._is_refusal(asked)]
        links = slices.links_of(asked, self._family)
        inbound = self._is_inbound(links)
        hours = asked["second"][inbound] // 3600
        sent = slices.links_of(rows[~self._is_refusal(rows)], self._family)
        return Crossing(links.where(inbound), hours, hours, sent.where(self._is_outbound(sent)))

    def _of_matrix(self, piece: StoredLinks, links: Links, refusals: Links) -> Crossing:
        """A matrix has no times within it, so it counts whole if it overlaps the span."""
        first, last = piece.start_ns // HOUR_NS, piece.end_ns // HOUR_NS
        kept, attempts = _without(links, refusals), merging.nothing(self._family)
        if self._span.overlaps(piece.start_ns, piece.end_ns):
            self._count_directions(links)
            self.survey.hours |= {first, last}
            if piece.end_ns - piece.start_ns > 10**9:
                self.survey.hours_uncertain = max(self.survey.hours_uncertain, last - first)
            attempts = kept.where(self._is_inbound(kept))
        first_hours, last_hours = (np.full(len(attempts), hour) for hour in (first, last))
        return Crossing(attempts, first_hours, last_hours, kept.where(self._is_outbound(kept)))

    def _sampled_refusals(self, window: Window) -> Links:
        """The resets and errors that are known of a window that has no slices by the second."""
        kept, rows = self._data.catalog.slices, ROWS.empty()
        entry = kept.entry(self._family, window.index)
        if entry and entry.form is Form.WHOLE:
            # Treat damaged slices as absent. `sensord verify` reports them.
            with contextlib.suppress(DamageError):
                rows = kept.rows(entry)
        self._count(window, rows, is_sample=int(rows["packets"].sum()) < window.packets)
        return slices.links_of(rows[self._is_refusal(rows)], self._family)

    def _is_refusal(self, rows: Records) -> Mask:
        if not self._data.site.services:
            return np.zeros(len(rows), bool)
        return signals_among(rows["service"], REFUSALS)

    def _is_inbound(self, links: Links) -> Mask:
        return self._border.is_outside(links.src) & self._border.is_inside(links.dst)

    def _is_outbound(self, links: Links) -> Mask:
        return self._border.is_inside(links.src) & self._border.is_outside(links.dst)

    def _count(self, window: Origin, rows: Records, *, is_sample: bool) -> None:
        counts = self.survey.windows
        if window.lossy:
            counts.lossy += 1
        if not (self._data.site.services and (rows["service"] != UNKNOWN).any()):
            counts.without_services += 1
        elif is_sample:
            counts.with_sampled_services += 1
        else:
            counts.with_services += 1

    def _count_directions(self, links: Links) -> None:
        self.survey.packets_in += int(links.packets[self._is_inbound(links)].sum())
        self.survey.packets_out += int(links.packets[self._is_outbound(links)].sum())


def _without(links: Links, taken: Links) -> Links:
    """The links that still have packets when those of `taken` are subtracted."""
    if not len(taken):
        return links
    negated = Links(taken.family, taken.src, taken.dst, -taken.packets)
    rest = merging.joined(links.family, [links, negated]).sorted().collapsed()
    return rest.where(rest.packets > 0)
