"""What is not normal, and what the operator has said about it."""

import json
from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from sensord.analysis.detection.findings import Kind
from sensord.analysis.detection.sentences import sentence
from sensord.matrix.family import Family
from sensord.matrix.prefix import Prefix
from sensord.queries.data import Data, NotFound
from sensord.queries.learning import DETECTORS
from sensord.queries.questions import Answer, Count, Limit, OverTime, Word
from sensord.queries.status import family_status
from sensord.store.alerts import AlertRow
from sensord.store.ledger import NEW_NORMALS
from sensord.text import as_time


class AlertsQuestion(OverTime):
    family: Annotated[Family, Word] | None = Field(None, description="Default: both.")
    kind: Annotated[Kind, Word] | None = None
    open: bool | None = None
    limit: Limit = 100
    before: Count | None = Field(None, description="For the next page: `next_before` of this one.")


class Traffic(BaseModel):
    """Of the scanner or the victim: the means over the event, and from before it."""

    packets_per_second: float
    bits_per_second: float
    usual_packets_per_second: float
    usual_bits_per_second: float
    peers: int = Field(description="Those probed, or the sources. An estimate above 1,024.")
    answered: float = Field(description="The share of its packets.")


class Alert(BaseModel):
    id: int
    family: Family
    kind: Kind
    src: str
    dst: str
    start: datetime
    raised: datetime | None = Field(description="The packet time when the evidence was complete.")
    end: datetime = Field(description="When it last showed; it moves while open.")
    sentence: str
    traffic: Traffic | None = Field(None, description="Null from the window detector.")
    open: bool
    window: int = Field(description="The smallest window size that showed it, or else the base.")
    measure: str = Field(description="What `observed` and `expected` count.")
    observed: float
    expected: float
    addresses: list[str] = Field(
        description="Anonymized. First the scanner, the victim or its prefix."
    )


class Alerts(Answer):
    alerts: list[Alert] = Field(description="Newest first.")
    next_before: int | None
    learning: dict[Family, bool]
    notes: list[str]


def alerts(data: Data, question: AlertsQuestion) -> Alerts:
    filters = {"family": question.family, "kind": question.kind, "open": question.open}
    rows = data.catalog.alerts.page(question.span, question.before, question.limit + 1, **filters)
    page = rows[: question.limit]
    families = {family: family_status(data, family) for family in Family}
    return Alerts(
        alerts=list(map(_alert, page)),
        next_before=page[-1].id if len(rows) > len(page) else None,
        learning={family: of.learning for family, of in families.items()},
        notes=[
            f"{family}: {wait}"
            for family, of in families.items()
            for wait in of.waits
            if wait.what in DETECTORS
        ],
    )


def _alert(row: AlertRow) -> Alert:
    detail = json.loads(row.detail)
    times = {"start": row.start_ns, "end": row.end_ns, "raised": detail.get("raised_ns")}
    said = sentence(Kind(row.kind), detail, (row.end_ns - row.start_ns) / 1e9)
    dates = {name: None if time is None else as_time(time) for name, time in times.items()}
    return Alert.model_validate(row._asdict() | dates | detail | {"sentence": said})


class MuteRequest(BaseModel, extra="forbid"):
    """Give exactly one."""

    range: str | None = Field(None, max_length=64)
    prefix: str | None = Field(None, max_length=64, description="A real address or prefix.")
    anonymized: str | None = Field(None, max_length=64, description="One as an alert shows it.")

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(map(bool, dict(self).values())) != 1:
            raise ValueError("give exactly one of range, prefix and anonymized")
        return self


class Mute(BaseModel):
    id: int
    range: str | None
    anonymized: str | None
    created_at: datetime


class Mutes(Answer):
    mutes: list[Mute]


class Accepted(Answer):
    message: str


def mutes(data: Data) -> Mutes:
    return Mutes(
        mutes=[
            Mute(
                id=number, range=name, anonymized=prefix, created_at=datetime.fromtimestamp(at, UTC)
            )
            for number, name, prefix, at in data.catalog.alerts.mutes()
        ]
    )


def mute(data: Data, request: MuteRequest) -> Mutes:
    data.require_operator("muting")
    if request.range:
        data.catalog.alerts.mute(data.ranges.names[data.ranges.label(request.range)], None)
    else:
        stored = (
            data.anonymized(request.prefix)
            if request.prefix
            else Prefix.parse(request.anonymized or "")
        )
        node = Prefix.containing(
            stored.family, stored.network, min(stored.length, stored.family.bits)
        )
        data.catalog.alerts.mute(None, str(node))
    return mutes(data)


def unmute(data: Data, mute_id: int) -> Mutes:
    data.require_operator("unmuting")
    if not data.catalog.alerts.unmute(mute_id):
        raise NotFound(f"there is no mute {mute_id}; list them with `sensord mutes`")
    return mutes(data)


def accept(data: Data) -> Accepted:
    """The analyst notices the counter move, and starts its baselines over."""
    data.require_operator("accepting a new normal")
    with data.catalog.transaction():
        data.catalog.ledger.add({NEW_NORMALS: 1})
        for family in Family:
            data.catalog.alerts.close_all(family)
    return Accepted(message="Open alerts are closed. The detector learns the traffic anew.")
