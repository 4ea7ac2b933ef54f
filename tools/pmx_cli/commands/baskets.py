"""`pmx orders submit`."""

from __future__ import annotations

import time
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pmx_cli.commands.options import AsJson, StackName, Timeout, Yes, confirm, open_stack
from pmx_cli.output import Exit, note, say, show_json

if TYPE_CHECKING:
    from pmx_cli.basket.review import Basket
    from pmx_cli.stack import Stack

# A third of the lowest tier's rate, so that the last order of a big basket does not expire in the queue.
SLOWEST_RATE = 10


def submit(
    file: Annotated[Path, typer.Argument(help="A CSV file whose columns are an order's fields.")],
    check: Annotated[bool, typer.Option("--check", "--dry-run", help="Check it, and send nothing.")] = False,
    batch: Annotated[
        str, typer.Option(help="For a file with no ids: a new name lets its rows trade again.")
    ] = "",
    instrument_check: Annotated[
        bool, typer.Option(help="Ask the exchange about ticks, states and positions first.")
    ] = True,
    timeout: Timeout = 70,
    stack: StackName = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Send a basket of orders. One bad row stops it all, and sending it twice trades once."""
    from pmx.exact import dollars
    from pmx_cli.basket.review import read_basket, review
    from pmx_cli.basket.sheet import read_sheet

    basket = read_basket(read_sheet(file.read_bytes()), batch)
    target = open_stack(stack)
    review(basket, target, instruments=instrument_check)
    if basket.errors:
        _refuse(basket, as_json)
    new = len(basket.orders) - len(basket.already_sent)
    note(f"{new} new orders, which could lose {dollars(basket.notional)}.")
    if basket.already_sent:
        note(f"{len(basket.already_sent)} were sent before. Only new ids, or --batch, trade again.")
    if check:
        show_json(list(basket.orders.values())) if as_json else say("Every row passes. Nothing was sent.")
        return
    confirm(target, f"send {new} orders", yes or not new)
    raise typer.Exit(_send(target, basket, timeout + new / SLOWEST_RATE, as_json))


def _refuse(basket: Basket, as_json: bool) -> None:
    errors = sorted(basket.errors, key=lambda error: error[0] or 0)
    if as_json:
        show_json({"errors": [{"row": row, "message": message} for row, message in errors]})
    for row, message in errors:
        note(f"Row {row}: {message}" if row else message)
    note("Nothing was sent.")
    raise typer.Exit(Exit.FAILED)


def _send(stack: Stack, basket: Basket, timeout: float, as_json: bool) -> Exit:
    from pmx.clock import rfc3339
    from pmx.orders.requests import VALID_FOR, OrderRequested
    from pmx.store.entries import OrderEntry
    from pmx_cli.following import exit_code, wait_for
    from pmx_cli.order_views import show_orders

    unsent = [order for number, order in basket.orders.items() if number not in basket.already_sent]
    valid_until = rfc3339(
        stack.wiring.clock.utc() + timedelta(seconds=VALID_FOR + len(unsent) / SLOWEST_RATE)
    )
    stack.put_events([(OrderRequested.DETAIL_TYPE, {"valid_until": valid_until} | order) for order in unsent])
    give_up = time.monotonic() + timeout
    ids = [str(order["client_order_id"]) for order in basket.orders.values()]
    entries = [wait_for(stack, OrderEntry, each, give_up - time.monotonic()) for each in ids]
    answered = [entry for entry in entries if entry]
    show_json([entry.event() for entry in answered]) if as_json else show_orders(answered)
    if len(answered) < len(ids):
        note(f"{len(ids) - len(answered)} have no outcome yet. Submit the same file again to see them.")
    return max(map(exit_code, entries))
