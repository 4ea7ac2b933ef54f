"""An account's cash and positions, each the running total of its ledger."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from pmx_sandbox.defaults import OPENING_CASH
from pmx_sandbox.market.collateral import Collateral
from pmx_sandbox.market.instruments import Instrument
from pmx_sandbox.market.orders import Order
from pmx_sandbox.timeline import Timeline


@dataclass(frozen=True, slots=True)
class Holding:
    """A position, or a change to one. Cost leaves out fees and is negative for a short."""

    net: int = 0
    cost: int = 0
    realized: int = 0
    bought: int = 0
    sold: int = 0

    def __add__(self, change: "Holding") -> "Holding":
        return Holding(
            self.net + change.net,
            self.cost + change.cost,
            self.realized + change.realized,
            self.bought + change.bought,
            self.sold + change.sold,
        )

    def change_from_fill(self, quantity: int, price: int) -> "Holding":
        """What a signed quantity does to this position, at average cost."""
        closed = min(abs(quantity), abs(self.net)) if quantity * self.net < 0 else 0
        released = self.cost * closed // abs(self.net) if closed else 0
        closing = closed if quantity > 0 else -closed
        cost = (quantity - closing) * price - released
        return Holding(quantity, cost, -closing * price - released, max(quantity, 0), max(-quantity, 0))

    def change_from_undoing(self, fill: "Holding") -> "Holding":
        # A flat position has no cost, so whatever later fills left of it becomes realized.
        stranded = self.cost - fill.cost if self.net == fill.net else 0
        return Holding(-fill.net, -fill.cost - stranded, -fill.realized - stranded, -fill.bought, -fill.sold)


@dataclass(slots=True)
class PositionEntry:
    serial: int
    time: int
    symbol: str
    description: str
    change: Holding
    after: Holding


@dataclass(slots=True)
class BalanceEntry:
    serial: int
    time: int
    symbol: str
    description: str
    type: str
    change: Decimal
    after: Decimal


@dataclass(slots=True)
class Position:
    serial: int
    time: int
    instrument: Instrument
    holding: Holding = field(default_factory=Holding)
    entries: Timeline[PositionEntry] = field(default_factory=Timeline)


class Account:
    def __init__(self, name: str, serials: Iterator[int]) -> None:
        self.name = name
        self.cash = Decimal(OPENING_CASH)
        self.margin = Decimal(0)
        self.collateral = Collateral()
        self.positions: dict[str, Position] = {}
        self.positions_by_age: Timeline[Position] = Timeline()
        self.position_ledger: Timeline[PositionEntry] = Timeline()
        self.balance_ledger: Timeline[BalanceEntry] = Timeline()
        self._serials = serials
        self._backdated = False

    @property
    def funds(self) -> Decimal:
        """What the orders of any one instrument may put at risk."""
        return self.cash - self.margin

    @property
    def reserved(self) -> Decimal:
        return self.collateral.largest()

    @property
    def buying_power(self) -> Decimal:
        return self.funds - self.reserved

    def reserve(self, order: Order, quantity: int) -> None:
        symbol = order.instrument.symbol
        self.collateral.stake(symbol, order.side).count(order, quantity)
        self.collateral.reckon(order.instrument, self.holding(symbol).net)

    def holding(self, symbol: str) -> Holding:
        return self.positions[symbol].holding if symbol in self.positions else Holding()

    def move_position(self, instrument: Instrument, change: Holding, description: str, at: int) -> None:
        position = self.positions.get(instrument.symbol)
        if position is None:
            position = self.positions[instrument.symbol] = Position(next(self._serials), at, instrument)
            self.positions_by_age.add(position)
        before, after = position.holding, position.holding + change
        position.holding = after
        self.collateral.reckon(instrument, after.net)
        # Every short contract is backed by its whole $1 payout.
        self.margin += Decimal(max(-after.net, 0) - max(-before.net, 0)) / instrument.quantity_scale
        entry = PositionEntry(next(self._serials), at, instrument.symbol, description, change, after)
        self._backdated |= not position.entries.add(entry)
        self.position_ledger.add(entry)

    def move_cash(self, kind: str, change: Decimal, description: str, at: int, symbol: str = "") -> None:
        self.cash += change
        entry = BalanceEntry(next(self._serials), at, symbol, description, kind, change, self.cash)
        self._backdated |= not self.balance_ledger.add(entry)

    def restate(self) -> None:
        """Make the running totals follow time order again after entries were laid down in the past."""
        if not self._backdated:
            return
        cash = Decimal(OPENING_CASH)
        for balance_entry in self.balance_ledger.rows:
            cash = balance_entry.after = cash + balance_entry.change
        for position in self.positions.values():
            holding = Holding()
            for entry in position.entries.rows:
                holding = entry.after = holding + entry.change
        self._backdated = False
