"""The events that a strategy sends."""

from __future__ import annotations

from datetime import datetime
from typing import Any, ClassVar

import msgspec

from pmx.errors import Denied
from pmx.exchange import NewOrder
from pmx.sending import fields
from pmx.store.entries import OrderEntry

VALID_FOR = 60.0
FROM_CLI = "pmx.cli"
"""The `source` of what a person sends with the `pmx` command."""


class OrderRequested(NewOrder, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Quantities are in contracts, and prices in dollars in the terms of `outcome`."""

    DETAIL_TYPE: ClassVar[str] = "Order Requested"

    valid_until: datetime | None = None
    dry_run: bool = False


class CancelRequested(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """May arrive before its order, which is then never sent."""

    DETAIL_TYPE: ClassVar[str] = "Order Cancel Requested"

    client_order_id: str


class HaltRequested(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Stops every later order and deposit, until an operator runs `pmx resume`."""

    DETAIL_TYPE: ClassVar[str] = "Trading Halt Requested"

    reason: str
    cancel_open: bool = False


def read_order(detail: object) -> OrderRequested:
    """Raises Denied unless the request says one clear thing."""
    fields.usable_id(detail, "client_order_id")
    order = fields.read(OrderRequested, detail)
    time_in_force = order.effective_time_in_force
    for name, value, needed, kind in (
        ("price", order.price, order.type in ("limit", "stop_limit"), f"a {order.type} order"),
        ("stop_price", order.stop_price, order.type in ("stop", "stop_limit"), f"a {order.type} order"),
        ("good_till", order.good_till, time_in_force == "gtt", f"time_in_force {time_in_force}"),
    ):
        if needed and value is None:
            raise Denied(f"{name} is required with {kind}.")
        if value is not None and not needed:
            raise Denied(f"{name} would be ignored with {kind}. Leave it out, or change the order's kind.")
    if order.quantity <= 0:
        raise Denied("quantity must be more than 0. To sell, set side to sell.")
    for name, price in (("price", order.price), ("stop_price", order.stop_price)):
        if price is not None and not 0 < price < 1:
            message = f"{name} is {price}. It must be dollars between 0 and 1: 62 cents is 0.62."
            raise Denied(message, reason="price_out_of_range")
    if order.post_only and (order.type in ("market", "stop") or time_in_force in ("ioc", "fok")):
        raise Denied("post_only needs a limit price and a time_in_force that lets the order rest.")
    return order


def draft_entry(detail: object, event_time: float, now: float, default_account: str | None) -> OrderEntry:
    """The entry for a request: pending, or denied if it is malformed. Raises Denied if it has no id."""
    draft = OrderEntry(id=fields.usable_id(detail, "client_order_id"), status="pending", created_at=now)
    try:
        order = read_order(detail)
    except Denied as denial:
        draft = draft.with_(request=fields.as_received(detail), fingerprint=fingerprint_of(detail))
        return draft.moved("denied", now, denial.reason, str(denial))
    order = msgspec.structs.replace(
        order, account=order.account or default_account, time_in_force=order.effective_time_in_force
    )
    request = fields.spelled_out(order)
    valid_until = order.valid_until.timestamp() if order.valid_until else event_time + VALID_FOR
    return draft.with_(request=request, fingerprint=fingerprint_of(request), valid_until=valid_until)


def fingerprint_of(request: Any) -> str:
    """A sender that repeats a request may well give it more time. It is still the same order."""
    return fields.fingerprint({name: value for name, value in request.items() if name != "valid_until"})


def order_of(entry: OrderEntry) -> OrderRequested:
    """The request of an entry that was well formed."""
    return msgspec.convert(entry.request, OrderRequested)
