"""Every row as an order, checked against the same rules that the stack will apply."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

from pmx.errors import Denied, PmxError
from pmx.orders import risk
from pmx.orders.requests import draft_entry
from pmx.parsing.identity import basket_id_stem, spelled_out
from pmx.parsing.orders import read_order
from pmx.sending.outcomes import lapsed
from pmx.store.entries import OrderEntry
from pmx_cli.basket.cells import read_cell
from pmx_cli.basket.checks import check_rows
from pmx_cli.basket.sheet import Row
from pmx_cli.basket.totals import Need, over_limits
from pmx_cli.stack import Stack


@dataclass
class Basket:
    orders: dict[int, dict[str, object]] = field(default_factory=dict)
    """By row number, as they go on the bus."""
    errors: list[tuple[int | None, str]] = field(default_factory=list)
    already_sent: set[int] = field(default_factory=set)
    notional: Decimal = Decimal(0)


def read_basket(rows: list[Row], batch: str = "") -> Basket:
    """Without an id column, a row's id comes from its content, so the same row never trades twice."""
    basket, repeats, first_use = Basket(), Counter[str](), dict[str, int]()
    has_ids = any("client_order_id" in row.cells for row in rows)
    for row in rows:
        try:
            if row.problem:
                raise Denied(row.problem)
            detail = {column: read_cell(column, text) for column, text in row.cells.items()}
            order = spelled_out(read_order(detail if has_ids else detail | {"client_order_id": "new"}))
        except Denied as denial:
            basket.errors.append((row.number, str(denial)))
            continue
        if not has_ids:
            stem = basket_id_stem(order, batch)
            repeats[stem] += 1
            order["client_order_id"] = f"{stem}-{repeats[stem]}"
        if (first := first_use.setdefault(order["client_order_id"], row.number)) != row.number:
            basket.errors.append((row.number, f"Row {first} has the same client_order_id."))
        else:
            basket.orders[row.number] = order
    return basket


def review(basket: Basket, stack: Stack, *, instruments: bool) -> None:
    """Adds to the basket's errors, and finds which rows were sent before."""
    ledger, rules = stack.wiring.ledger, stack.wiring.order_rules
    now, fresh = ledger.clock.utc(), {}
    for number, detail in basket.orders.items():
        draft = draft_entry(detail, now.timestamp(), now.timestamp(), rules.default_account)
        stored = ledger.get(OrderEntry, draft.id)
        if stored is None and lapsed(draft, now.timestamp()) is not draft:
            basket.errors.append((number, "valid_until has already passed."))
        elif stored is None:
            fresh[number] = draft
        elif not stored.fingerprint or draft.is_repeat_of(stored):
            basket.already_sent.add(number)
        else:
            basket.errors.append((number, f"{draft.id} was already used for another order. Use a new id."))
    needs: list[Need] = []
    for number, verdict in check_rows(fresh, stack.wiring, ask_exchange=instruments).items():
        if isinstance(verdict, PmxError):
            basket.errors.append((number, str(verdict)))
        elif not verdict.order.dry_run:
            needs.append(verdict)
            basket.notional += risk.notional(verdict.order)
    basket.errors += [(None, message) for message in over_limits(needs, ledger)]
    halt = ledger.controls.halt_in_force()
    if halt and any(not (halt.allow_reducing and each.reduce_only) for each in fresh.values()):
        basket.errors.append((None, str(halt.denial())))
