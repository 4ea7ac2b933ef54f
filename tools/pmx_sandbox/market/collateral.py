"""What an account's resting orders could lose, kept as running totals so that no check walks the orders."""

from decimal import Decimal

from pmx_sandbox.market.instruments import Instrument
from pmx_sandbox.market.orders import SIDES, Order


class Stake:
    """One account's resting orders on one side of one instrument."""

    def __init__(self, side: str) -> None:
        self._closes = -1 if side == "BUY" else 1
        self._counted: dict[int, int] = {}
        self._by_risk: dict[int, int] = {}
        self._total = 0

    def count(self, order: Order, quantity: int) -> None:
        """Zero forgets the order, which must happen before its price changes."""
        change, risk = quantity - self._counted.get(order.serial, 0), order.risk_per_unit
        self._total += change * risk
        self._counted[order.serial] = quantity
        self._by_risk[risk] = self._by_risk.get(risk, 0) + change
        if not quantity:
            del self._counted[order.serial]
        if not self._by_risk[risk]:
            del self._by_risk[risk]

    def newest(self) -> int:
        return next(reversed(self._counted))

    def loss(self, net: int, *changes: tuple[int, int]) -> int:
        """If all fill, less the part that closes the position. A change is a risk per unit and a quantity."""
        loss = self._total + sum(risk * quantity for risk, quantity in changes)
        closable = net * self._closes
        if closable <= 0:
            return loss
        by_risk = dict(self._by_risk)
        for risk, quantity in changes:
            by_risk[risk] = by_risk.get(risk, 0) + quantity
        # The best-priced orders fill first, and they are the ones that risk most.
        for risk in sorted(by_risk, reverse=True):
            closed = min(closable, by_risk[risk])
            loss, closable = loss - closed * risk, closable - closed
        return loss


class Collateral:
    """Each instrument stands alone, and needs the larger of its two sides' losses."""

    def __init__(self) -> None:
        self._stakes: dict[tuple[str, str], Stake] = {}
        self._needs: dict[str, Decimal] = {}
        self._at_most = Decimal(0)

    def stake(self, symbol: str, side: str) -> Stake:
        if (symbol, side) not in self._stakes:
            self._stakes[symbol, side] = Stake(side)
        return self._stakes[symbol, side]

    def reckon(self, instrument: Instrument, net: int) -> None:
        """Call after each change to the instrument's orders or position."""
        need = instrument.dollars(max(self.stake(instrument.symbol, side).loss(net) for side in SIDES))
        self._needs[instrument.symbol] = need
        self._at_most = max(self._at_most, need)

    def largest(self) -> Decimal:
        self._at_most = max(self._needs.values(), default=Decimal(0))
        return self._at_most

    def needing_more_than(self, funds: Decimal) -> list[str]:
        if self._at_most <= funds or self.largest() <= funds:
            return []
        return [symbol for symbol, need in self._needs.items() if need > funds]
