"""What every record of the ledger has, and how its status moves."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, ClassVar, Self

import msgspec

from pmx.codes import Status
from pmx.store.events import Event

SENDING = Status.SENDING
MAX_HISTORY = 40
MAX_MESSAGE = 1000


class IllegalMove(RuntimeError):
    """A bug: something asked for a change of status that the entry's life does not allow."""


class Step(msgspec.Struct, frozen=True, omit_defaults=True):
    at: float
    status: Status
    reason: str | None = None
    note: str | None = None


class Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="kind"):
    KIND: ClassVar[str]
    WAITING: ClassVar[Status]
    """The status of a request that is certainly not at the exchange, and may still be sent."""
    MOVES: ClassVar[Mapping[Status, frozenset[Status]]] = {}
    """Where each status can go. One that is not listed is final."""

    id: str
    status: Status
    created_at: float
    request: dict[str, Any] | None = None
    fingerprint: str = ""
    """Tells a repeat of the request from another one with the same id."""
    valid_until: float | None = None
    revision: str = ""
    """Changes with every write. Empty until the entry is stored."""
    version: int = 0
    """Rises with every change that is published."""
    reason: str | None = None
    message: str | None = None
    exchange_id: str | None = None
    attempt: str | None = None
    claimed_at: float | None = None
    claim_expires: float | None = None
    holds: dict[str, Decimal] = {}
    """How much of each counter this entry uses. The ledger keeps the counters in step."""
    resolved_by: str | None = None
    history: tuple[Step, ...] = ()

    @property
    def key(self) -> str:
        return f"{self.KIND}#{self.id}"

    @property
    def is_outstanding(self) -> bool:
        return self.status in self.MOVES

    @property
    def reduce_only(self) -> bool:
        return False

    @property
    def listed_under(self) -> str | None:
        """Its key in the `outstanding` index, while there is anything left to do for it."""
        return self.KIND if self.is_outstanding else None

    @property
    def updated_at(self) -> float:
        return self.history[-1].at if self.history else self.created_at

    def is_repeat_of(self, stored: Self) -> bool:
        """Whether this request says the same as the one that has its id."""
        return self.fingerprint == stored.fingerprint

    def with_request_of(self, asked: Self) -> Self:
        """For an id that a cancel took before its request arrived."""
        if self.fingerprint:
            return self
        return self.with_(request=asked.request, fingerprint=asked.fingerprint).announced()

    def can_move_to(self, status: str) -> bool:
        return status in self.MOVES.get(self.status, ())

    def moved(
        self, status: Status, now: float, reason: str | None = None, message: str | None = None, **fields: Any
    ) -> Self:
        """The entry in a new status, by our own decision. Raises IllegalMove if MOVES does not list it."""
        if not self.can_move_to(status):
            raise IllegalMove(f"{self.key} cannot go from {self.status} to {status}.")
        message = message and message[:MAX_MESSAGE]
        moved = self.with_(status=status, reason=reason, message=message, **fields).noted(
            now, reason, message
        )
        return moved if status in (self.WAITING, SENDING) else moved.announced()

    def seen_as(
        self, status: Status, now: float, reason: str | None = None, message: str | None = None, **fields: Any
    ) -> Self:
        """The entry as the exchange reports it. A report can be late, and one that is changes nothing."""
        is_stale = self.status not in (self.WAITING, SENDING) and not self.can_move_to(status)
        return self if is_stale else self.moved(status, now, reason, message, **fields)

    def taken(self, now: float, exchange_id: str) -> Self:
        """The exchange has received it."""
        return self.moved(Status.SUBMITTED, now, exchange_id=exchange_id)

    def released(self, now: float, reason: str, message: str) -> Self:
        """It was claimed but certainly not sent, so it may be claimed again."""
        return self.moved(self.WAITING, now, reason, message, holds={})

    def noted(self, now: float, reason: str | None, note: str | None = None) -> Self:
        """A long history loses its middle, which keeps the item far below DynamoDB's size limit."""
        history = (*self.history, Step(now, self.status, reason, note and note[:300]))
        return self.with_(history=history if len(history) <= MAX_HISTORY else history[:10] + history[11:])

    def announced(self) -> Self:
        return self.with_(version=self.version + 1)

    def with_(self, **fields: Any) -> Self:
        return msgspec.structs.replace(self, **fields)

    def event(self) -> Event:
        raise NotImplementedError
