"""What is not normal, and what the operator has said about it."""

import json
from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from sensord.analysis.detection.findings import Kind
from sensord.matrix.family import Family
from sensord.matrix.prefix import Prefix
from sensord.queries.data import Data, NotFound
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


class Alert(BaseModel):
    id: int
    family: Family
    kind: Kind
    src: str
    dst: str
    start: datetime
    end: datetime = Field(description="Of the last window that showed it; it moves while open.")
    open: bool
    window: int = Field(description="The smallest window size that showed it.")
    measure: str = Field(description="What `observed` and `expected` count, in one window.")
    observed: float
    expected: float
    addresses: list[str] = Field(description="Anonymized; the most responsible first.")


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
            f"the {family} detector is still learning: {base.learned} of {base.needed} windows"
            for family, of in families.items()
            for base in of.detector[:1]
            if of.learning and of.windows
        ],
    )


def _alert(row: AlertRow) -> Alert:
    times = {"start": as_time(row.start_ns), "end": as_time(row.end_ns)}
    return Alert.model_validate(row._asdict() | times | json.loads(row.detail))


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
