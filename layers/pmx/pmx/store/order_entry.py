"""An order in the ledger."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import ClassVar, Self, cast

import msgspec

from pmx.clock import rfc3339, to_datetime
from pmx.codes import Reason, Status
from pmx.exact import plain
from pmx.store.entry import SENDING, Entry
from pmx.store.events import OrderStatus, OrderUpdated

S = Status  # For the table of moves.
UNREPORTED = "order#unreported"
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
    fee: Decimal | None = None
    """So far, as the exchange last showed it."""
    unreported: Decimal = Decimal(0)
    """With the drop copy on, how much of `filled_quantity` has yet to get its `Fill Reported`."""
    unreported_since: float | None = None
    requested_at: float | None = None
    """When its event was put on the bus."""
    replaced_by: str | None = None
    took_over: bool = False
    """For a replacement: it is the `replaced_by` of the order that it replaces."""
    filled_before: Decimal | None = None
    """For a replacement: what the earlier orders of its chain filled. It is set once they have all ended."""

    @property
    def replaces(self) -> str | None:
        replaces = (self.request or {}).get("replaces")
        return replaces if isinstance(replaces, str) else None

    @property
    def dry_run(self) -> bool:
        return (self.request or {}).get("dry_run") is True

    @property
    def reduce_only(self) -> bool:
        return (self.request or {}).get("reduce_only") is True

    @property
    def quantity(self) -> Decimal:
        """As the exchange last showed it. Only for a request that was well formed."""
        if self.amended:
            return self.amended.quantity
        return Decimal((self.request or {})["quantity"]) - (self.filled_before or 0)

    @property
    def leaves_quantity(self) -> Decimal:
        """The most that may still fill."""
        if not (self.is_outstanding and "quantity" in (self.request or {})):
            return Decimal(0)
        return max(Decimal(0), self.quantity - self.filled_quantity)

    @property
    def listed_under(self) -> str | None:
        return super().listed_under or (UNREPORTED if self.unreported else None)

    def with_unreported(self, change: Decimal, now: float) -> Self:
        left = self.unreported + change
        return self.with_(unreported=left, unreported_since=(self.unreported_since or now) if left else None)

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
        return self.moved(
            Status.CANCELED, now, Reason.CANCELED_BEFORE_SEND, "Cancelled before it was sent.", holds={}
        )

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
            requested_by=self.requested_by,
            leaves_quantity=plain(self.leaves_quantity),
            fee=None if self.fee is None else plain(self.fee),
        )
