"""`pmx orders`, one at a time."""

from __future__ import annotations

import uuid
from typing import TYPE_CHECKING, Annotated

import typer

from pmx import codes
from pmx.errors import Denied, NotSent, OutcomeUnknown, Rejected
from pmx_cli.commands import baskets
from pmx_cli.commands.options import AsJson, Limit, StackName, Status, Timeout, Why, Yes, confirm, open_stack
from pmx_cli.output import Exit, note, say, show_json

if TYPE_CHECKING:
    from pmx.store.entries import OrderEntry
    from pmx_cli.stack import Stack

app = typer.Typer(help="Place, follow and cancel orders.", no_args_is_help=True)
app.command()(baskets.submit)

OrderId = Annotated[str, typer.Argument(metavar="CLIENT_ORDER_ID")]


@app.command()
def place(
    symbol: Annotated[str, typer.Option()],
    side: Annotated[str, typer.Option(help="buy or sell.")],
    quantity: Annotated[str, typer.Option(help="Contracts.")],
    price: Annotated[str | None, typer.Option(help="Dollars, in the terms of --outcome.")] = None,
    outcome: Annotated[str | None, typer.Option(help="yes (the default) or no.")] = None,
    order_type: Annotated[
        str | None, typer.Option("--type", help="limit, market, stop or stop_limit.")
    ] = None,
    stop_price: Annotated[str | None, typer.Option()] = None,
    time_in_force: Annotated[str | None, typer.Option(help="gtc, gtt, ioc, fok or day.")] = None,
    good_till: Annotated[str | None, typer.Option(help="For gtt, such as 2026-03-08T21:00:00Z.")] = None,
    post_only: Annotated[bool, typer.Option("--post-only")] = False,
    account: Annotated[str | None, typer.Option(help="Default: the first of Accounts.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Have the exchange check it only.")] = False,
    order_id: Annotated[
        str | None,
        typer.Option("--id", "--client-order-id", help="Repeat it to retry safely. Default: a new one."),
    ] = None,
    timeout: Timeout = 70,
    stack: StackName = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Place an order through the stack, and wait for its outcome."""
    from pmx.orders.requests import OrderRequested, draft_entry, read_order
    from pmx.parsing.identity import spelled_out
    from pmx.store.entries import OrderEntry
    from pmx_cli.following import exit_code, wait_for
    from pmx_cli.order_views import fill_line, terms
    from pmx_cli.settling import settled

    order_id = order_id or f"cli-{uuid.uuid4().hex[:16]}"
    what = {
        "client_order_id": order_id,
        "symbol": symbol,
        "side": side,
        "quantity": quantity,
        "outcome": outcome,
    }
    how = {"type": order_type, "price": price, "stop_price": stop_price, "time_in_force": time_in_force}
    extras = {"good_till": good_till, "post_only": post_only, "account": account, "dry_run": dry_run}
    detail = spelled_out(read_order({**what, **how, **extras}))
    target = open_stack(stack)
    draft = draft_entry(detail, 0, 0, target.wiring.order_rules.default_account)
    confirm(target, terms(draft), yes or dry_run)
    is_repeat = target.wiring.ledger.get(OrderEntry, order_id)
    note(f"{order_id} was sent before, and does not trade again." if is_repeat else f"Sending {order_id}")
    target.put_events([(OrderRequested.DETAIL_TYPE, detail)])
    entry = wait_for(target, OrderEntry, order_id, timeout)
    if entry is None:
        raise OutcomeUnknown(f"No outcome yet, and it may still be placed. See `pmx orders show {order_id}`.")
    if entry.fingerprint and not draft.is_repeat_of(entry):
        raise Denied(f"{order_id} was already used for another order ({terms(entry)}). Use a new id.")
    entry = settled(
        target,
        entry,
        lambda each: each.status not in (codes.Status.SUBMITTED, codes.Status.UNKNOWN),
        on_fill=lambda fill: (note if as_json else say)(fill_line(fill)),
    )
    _show(entry, as_json)
    raise typer.Exit(exit_code(entry))


@app.command()
def cancel(
    order_id: OrderId,
    timeout: Timeout = 30,
    stack: StackName = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Cancel an order. Exits 0 only if it is cancelled."""
    from pmx.orders.requests import CancelRequested
    from pmx.parsing.fields import usable_id
    from pmx.store.entries import OrderEntry
    from pmx_cli.following import wait_for
    from pmx_cli.settling import settled

    usable_id({"client_order_id": order_id}, "client_order_id")
    target = open_stack(stack)
    confirm(target, f"cancel {order_id}", yes)
    target.put_events([(CancelRequested.DETAIL_TYPE, CancelRequested(order_id))])
    entry = wait_for(
        target, OrderEntry, order_id, timeout, lambda e: e.cancel_requested or not e.is_outstanding
    )
    if entry is None:
        raise OutcomeUnknown(f"The cancel is queued. See `pmx orders show {order_id}`.")
    entry = settled(target, entry, lambda each: not each.is_outstanding)
    _show(entry, as_json)
    if entry.is_outstanding:
        raise OutcomeUnknown(f"Not confirmed yet; pmx keeps trying. See `pmx orders show {order_id}`.")
    if entry.request is None:
        note("No order with this id has arrived, and now none will be sent. Check the spelling.")
    raise typer.Exit(Exit.OK if entry.status == codes.Status.CANCELED and entry.request else Exit.FAILED)


@app.command("list")
def list_orders(
    status: Status = None,
    days: Annotated[int, typer.Option(min=1, help="How many trading days back.")] = 1,
    limit: Limit = 50,
    stack: StackName = None,
    as_json: AsJson = False,
) -> None:
    """List today's orders and all that are still working, newest first."""
    from pmx.store.entries import OrderEntry
    from pmx_cli.following import latest
    from pmx_cli.order_views import show_orders

    entries = latest(open_stack(stack), OrderEntry, days=days, status=status, limit=limit)
    if as_json:
        show_json([entry.event() for entry in entries])
    elif entries:
        show_orders(entries)
    else:
        say("No such orders.")


@app.command()
def show(order_id: OrderId, stack: StackName = None, as_json: AsJson = False) -> None:
    """Show an order, its history and its fills."""
    import msgspec

    from pmx.store.entries import OrderEntry
    from pmx_cli.following import find, when
    from pmx_cli.order_views import show_fills, show_history
    from pmx_cli.watching import fills_of

    target = open_stack(stack)
    entry = find(target, OrderEntry, order_id)
    fills = fills_of(target.wiring.ledger, entry) if target.wiring.stream else []
    if as_json:
        history = [msgspec.structs.asdict(step) | {"at": when(step.at)} for step in entry.history]
        show_json(
            msgspec.structs.asdict(entry.event()) | {"history": history, "fills": [e.report for e in fills]}
        )
    else:
        show_history(entry)
        show_fills(entry, fills)


@app.command()
def resolve(
    order_id: OrderId,
    finding: Annotated[
        str, typer.Option("--as", help="not_placed, filled, canceled, expired, rejected, or open.")
    ],
    why: Why,
    exchange_order_id: Annotated[str | None, typer.Option(help="The order's id at the exchange.")] = None,
    filled_quantity: Annotated[str | None, typer.Option(help="Contracts, if only some filled.")] = None,
    average_price: Annotated[str | None, typer.Option(help="Dollars, in the order's own terms.")] = None,
    stack: StackName = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Settle an order that pmx cannot find, once the exchange has told you what became of it."""
    from pmx.orders.resolution import resolved
    from pmx.parsing.fields import read_number
    from pmx.store.entries import OrderEntry
    from pmx_cli.following import find

    target = open_stack(stack)

    def change(entry: OrderEntry) -> OrderEntry:
        return resolved(
            entry,
            finding.lower().replace("-", "_"),
            by=target.operator,
            why=why,
            now=target.wiring.clock.now(),
            exchange_order_id=exchange_order_id,
            filled_quantity=read_number("--filled-quantity", filled_quantity) if filled_quantity else None,
            average_price=read_number("--average-price", average_price) if average_price else None,
        )

    entry = find(target, OrderEntry, order_id)
    change(entry)  # So that a finding that makes no sense is refused before the question.
    if exchange_order_id:
        _check_exchange_id(target, entry, exchange_order_id, must_show=finding.lower() == "open")
    confirm(target, f"record {order_id} as {finding}", yes)
    _show(target.wiring.ledger.update(entry, change), as_json)


def _check_exchange_id(stack: Stack, entry: OrderEntry, order_id: str, *, must_show: bool) -> None:
    from pmx.orders.resolution import check_exchange_id

    try:
        if check_exchange_id(stack.wiring.ledger, stack.wiring.exchange, entry, order_id):
            return
        doubt = f"The exchange does not show {order_id}."
    except (NotSent, Rejected) as error:
        doubt = f"{order_id} could not be looked up: {error}"
    if must_show:
        raise Denied(f"{doubt} pmx follows an order only after checking its terms, so nothing was recorded.")
    note(f"{doubt} It is recorded on your word.")


def _show(entry: OrderEntry, as_json: bool) -> None:
    from pmx_cli.order_views import show_outcome

    show_json(entry.event()) if as_json else show_outcome(entry)
