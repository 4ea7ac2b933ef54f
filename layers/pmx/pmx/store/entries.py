"""The ledger's records, and the moves that their status may make.

These fields are the stored format. Adding one with a default is safe. Anything else needs a new
FORMAT, and `decode` must go on reading the old one.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, ClassVar, Self, cast

import msgspec

from pmx.clock import rfc3339, to_datetime
from pmx.codes import Reason, Status
from pmx.errors import StoreError
from pmx.exact import plain
from pmx.store.events import DepositStatus, DepositUpdated, Event, OrderStatus, OrderUpdated, RequestRefused
from pmx.store.table import Item

FORMAT = 1
S = Status  # For the tables of moves.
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


_ENDED = frozenset({Status.FILLED, Status.CANCELED, Status.EXPIRED, Status.REJECTED})


class Amendment(msgspec.Struct, frozen=True):
    """The terms that the exchange shows, after someone changed the order outside pmx."""

    at: float
    quantity: Decimal
    price: Decimal | None


class OrderEntry(Entry, frozen=True, kw_only=True, tag="order"):
    KIND: ClassVar[str] = "order"
    WAITING: ClassVar[Status] = Status.PENDING
    MOVES: ClassVar[Mapping[Status, frozenset[Status]]] = {
        S.PENDING: frozenset({S.SENDING, S.DENIED, S.PREVIEWED, S.REJECTED, S.CANCELED}),
        S.SENDING: frozenset({S.PENDING, S.SUBMITTED, S.UNKNOWN, S.REJECTED, S.DENIED}),
        S.SUBMITTED: _ENDED | {S.UNKNOWN, S.OPEN, S.PARTIALLY_FILLED},
        S.UNKNOWN: _ENDED | {S.SUBMITTED, S.OPEN, S.PARTIALLY_FILLED, S.DENIED},
        S.OPEN: _ENDED | {S.OPEN, S.PARTIALLY_FILLED},
        S.PARTIALLY_FILLED: _ENDED | {S.PARTIALLY_FILLED},
    }

    filled_quantity: Decimal = Decimal(0)
    average_price: Decimal | None = None
    """In the terms of the request's outcome."""
    cancel_requested: bool = False
    cancel_requested_at: float | None = None
    missing_since: float | None = None
    """When the reconciler first failed to find an order that should be at the exchange."""
    unreadable: str | None = None
    """What the exchange answers, while it will not show this order's account."""
    requested_by: str | None = None
    """The `source` of the request's event."""
    amended: Amendment | None = None
    named_account: bool = False
    """Whether the sender chose the account in `request`, which otherwise is the stack's default."""

    def is_repeat_of(self, stored: Self) -> bool:
        if self.named_account or stored.named_account or not (self.request and stored.request):
            return super().is_repeat_of(stored)
        # Neither sender named an account, and the default may have changed between the two.
        unsaid = {"account": None, "valid_until": None}
        return super().is_repeat_of(stored) or self.request | unsaid == stored.request | unsaid

    def with_request_of(self, asked: Self) -> Self:
        sender = {"requested_by": asked.requested_by, "named_account": asked.named_account}
        return self if self.fingerprint else super().with_request_of(asked).with_(**sender)

    @property
    def is_at_exchange(self) -> bool:
        """Whether it has been sent, and may still be working."""
        return self.is_outstanding and self.status not in (self.WAITING, SENDING)

    def released(self, now: float, reason: str, message: str) -> Self:
        released = super().released(now, reason, message)
        return released.canceled_unsent(now) if self.cancel_requested else released

    def canceled_unsent(self, now: float) -> Self:
        return self.moved(Status.CANCELED, now, Reason.CANCELED_BEFORE_SEND, "Cancelled before it was sent.")

    def event(self) -> OrderUpdated:
        return OrderUpdated(
            client_order_id=self.id,
            version=self.version,
            status=cast(OrderStatus, str(self.status)),
            reason=self.reason,
            message=self.message,
            exchange_order_id=self.exchange_id,
            filled_quantity=plain(self.filled_quantity),
            average_price=None if self.average_price is None else plain(self.average_price),
            updated_at=rfc3339(to_datetime(self.updated_at)),
            request=self.request,
        )


class DepositEntry(Entry, frozen=True, kw_only=True, tag="deposit"):
    KIND: ClassVar[str] = "deposit"
    WAITING: ClassVar[Status] = Status.ACCEPTED
    MOVES: ClassVar[Mapping[Status, frozenset[Status]]] = {
        S.ACCEPTED: frozenset({S.SENDING, S.DENIED, S.REJECTED}),
        S.SENDING: frozenset({S.ACCEPTED, S.SUBMITTED, S.UNKNOWN, S.REJECTED, S.DENIED}),
        S.SUBMITTED: frozenset({S.UNKNOWN, S.COMPLETED, S.CANCELED, S.REFUNDED}),
        S.UNKNOWN: frozenset({S.SUBMITTED, S.COMPLETED, S.CANCELED, S.REFUNDED, S.DENIED, S.REJECTED}),
        S.COMPLETED: frozenset({S.CANCELED, S.REFUNDED}),
        S.REFUNDED: frozenset({S.REFUNDED}),  # In part, and then in full.
    }

    matched: bool = False
    """Whether the exchange has listed its transaction."""
    watch_until: float | None = None
    """Set while a deposit that has completed may still be refunded."""
    listed_at: float | None = None
    """Roughly when its transaction was last seen in the list, while it had not ended."""

    @property
    def is_outstanding(self) -> bool:
        return (
            self.watch_until is not None
            if self.status in (Status.COMPLETED, Status.REFUNDED)
            else self.status in self.MOVES
        )

    def taken(self, now: float, exchange_id: str) -> Self:
        return self.identified(exchange_id).moved(Status.SUBMITTED, now)

    def identified(self, transaction_id: str | None, other_id: str = "") -> Self:
        """It owns that transaction, and so no longer holds up its funding account."""
        holds = {name: amount for name, amount in self.holds.items() if name != self._account_lock}
        owned = {owner_counter(each): Decimal(1) for each in (transaction_id, other_id) if each}
        return self.with_(exchange_id=transaction_id, holds=holds | owned)

    @property
    def owns_its_id(self) -> bool:
        return self.exchange_id is not None and owner_counter(self.exchange_id) in self.holds

    def lost(self, now: float) -> Self:
        message = "The exchange took it, but lists no transaction that is certainly this one."
        return self.moved(
            Status.UNKNOWN,
            now,
            Reason.NOT_FOUND,
            message,
            holds=self.holds | {self._account_lock: Decimal(1)},
        )

    def doubted(self, now: float, reason: str, message: str) -> Self:
        """Its end needs an operator. If it was unknown already, it says why it still is."""
        if self.status == Status.UNKNOWN and self.reason != reason:
            return self.with_(reason=reason, message=message).noted(now, reason, message).announced()
        return self.seen_as(Status.UNKNOWN, now, reason, message)

    def sole_ownership(self) -> dict[str, Decimal]:
        """The ceilings under which no two deposits can own one transaction."""
        return {owner_counter(self.exchange_id): Decimal(1)} if self.exchange_id else {}

    @property
    def _account_lock(self) -> str:
        return account_lock((self.request or {})["funding_account_id"])

    def event(self) -> DepositUpdated:
        return DepositUpdated(
            deposit_id=self.id,
            version=self.version,
            status=cast(DepositStatus, str(self.status)),
            reason=self.reason,
            message=self.message,
            transaction_id=self.exchange_id,
            updated_at=rfc3339(to_datetime(self.updated_at)),
            request=self.request,
        )


def account_lock(funding_account_id: str) -> str:
    """The counter that lets a funding account have only one deposit with no transaction id."""
    return f"turn#{funding_account_id}"


turn_counter = account_lock


def owner_counter(transaction_id: str) -> str:
    return f"transaction#{transaction_id}"


class Refusal(Entry, frozen=True, kw_only=True, tag="refusal"):
    """Its id is that of the event which carried the request."""

    KIND: ClassVar[str] = "refusal"

    client_order_id: str | None = None
    deposit_id: str | None = None

    def event(self) -> RequestRefused:
        return RequestRefused(
            event_id=self.id,
            version=self.version,
            client_order_id=self.client_order_id,
            deposit_id=self.deposit_id,
            reason=self.reason,
            message=self.message,
            request=self.request,
        )


_decoder = msgspec.json.Decoder(OrderEntry | DepositEntry | Refusal)


def decode(item: Item) -> Entry:
    if int(item["format"]["N"]) > FORMAT:
        raise StoreError(f"{item['pk']['S']} was written by a newer pmx. Upgrade this one.")
    entry: Entry = _decoder.decode(item["entry"]["S"])
    return entry
