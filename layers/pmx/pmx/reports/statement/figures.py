"""The day's totals, in one pass over its rows. Memory grows with instruments held, not with rows."""

from __future__ import annotations

import heapq
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from pmx.reports.checkpoint import OPENING
from pmx.reports.rows import FILLS, Row, raw_figure

Read = Callable[[str], Iterator[Row]]
LISTED = 25
_SETTLEMENT = re.compile("settle|resol|expir", re.IGNORECASE)
_TRANSFERS = frozenset({"deposit", "withdrawal", "withdrawal_rejection", "manual_transfer"})
ZERO = Decimal(0)


@dataclass(slots=True)
class Holding:
    """One instrument in one account, over the day."""

    opening: Decimal = ZERO
    closing: Decimal = ZERO
    cost: Decimal = ZERO
    bought: Decimal = ZERO
    sold: Decimal = ZERO
    traded_value: Decimal = ZERO
    fees: Decimal = ZERO
    realized: Decimal = ZERO
    fills: int = 0
    settled: bool = False
    undecoded: bool = False
    """Some of its rows have no scale, so its figures are not known."""
    last_description: str = ""
    raw: dict[str, int] = field(default_factory=dict)
    """The exchange's own integers, for a position that has no scale."""

    def number(self, row: Row, column: str) -> Decimal:
        self.undecoded |= row[column] is None
        return Decimal(row[column] or 0)


@dataclass
class Figures:
    holdings: defaultdict[tuple[str, str], Holding] = field(default_factory=lambda: defaultdict(Holding))
    largest_fills: list[tuple[Decimal, str, Row]] = field(default_factory=list)
    cash_by_type: defaultdict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    transfers: deque[Row] = field(default_factory=lambda: deque(maxlen=LISTED))
    transfer_count: int = 0
    cash: defaultdict[str, dict[str, tuple[str, Decimal]]] = field(default_factory=lambda: defaultdict(dict))
    """For each account, its last balance in each minute."""
    opening_cash: dict[str, Decimal] = field(default_factory=dict)
    first_execution: str | None = None
    acknowledges_orders: bool = False
    """Whether the executions include the exchange's acceptance of new orders."""

    def total(self, name: str) -> Decimal:
        return sum((getattr(holding, name) for holding in self.holdings.values()), ZERO)

    def add_positions(self, read: Read) -> None:
        for row in read(OPENING):
            if _is_held(row):
                holding = self._of(row)
                holding.opening = holding.number(row, "quantity")
                if row["quantity"] is None:
                    holding.raw["opening"] = raw_figure(row, "quantity")
        for row in read("position_ledger"):
            holding = self._of(row)
            holding.realized += holding.number(row, "realized_change")
            holding.last_description = row["description"]
            holding.settled |= row["quantity"] == "0" and bool(_SETTLEMENT.search(row["description"]))
        for row in read("positions"):
            if _is_held(row) or (row["account"], row["symbol"]) in self.holdings:
                holding = self._of(row)
                holding.closing, holding.cost = holding.number(row, "quantity"), holding.number(row, "cost")
                holding.settled |= row["state"] == "expired"
                if row["quantity"] is None:
                    holding.raw |= {name: raw_figure(row, name) for name in ("quantity", "cost", "realized")}

    def add_fills(self, executions: Iterable[Row]) -> Iterator[Row]:
        """Passes each fill on, so that the same reading serves the checks."""
        for row in executions:
            self.first_execution = self.first_execution or row["time"]
            self.acknowledges_orders |= row["type"] == "new"
            if row["type"] not in FILLS:
                continue
            holding = self._of(row)
            quantity = holding.number(row, "quantity")
            value = quantity * Decimal(row["price"] or 0)
            holding.bought += quantity if row["side"] == "buy" else 0
            holding.sold += quantity if row["side"] == "sell" else 0
            holding.traded_value += value
            holding.fees += holding.number(row, "fee")
            holding.fills += 1
            push = heapq.heappush if len(self.largest_fills) < LISTED else heapq.heappushpop
            push(self.largest_fills, (value, row["id"], row))
            yield row

    def add_cash(self, entries: Iterable[Row]) -> None:
        for row in entries:
            if row["currency"] not in ("", "USD"):
                continue
            self.cash_by_type[row["type"] or "other"] += Decimal(row["amount"])
            self.opening_cash.setdefault(row["account"], Decimal(row["before"]))
            if row["time"]:
                self.cash[row["account"]][row["time"][:16]] = (row["time"], Decimal(row["after"]))
            if row["type"] in _TRANSFERS:
                self.transfers.append(row)
                self.transfer_count += 1
            if row["type"] == "resolution" and row["symbol"]:
                self._of(row).settled = True

    def _of(self, row: Row) -> Holding:
        return self.holdings[row["account"], row["symbol"]]


def _is_held(position: Row) -> bool:
    if position["quantity"] is None:
        return raw_figure(position, "quantity") != 0
    return bool(position["quantity"] != "0")
