"""Everything that happened to the firm's orders, indexed for the searches."""

import time
from collections import defaultdict
from collections.abc import Callable

from pmx_sandbox.market.orders import Execution, Order, Trade
from pmx_sandbox.timeline import Timeline


class History:
    def __init__(self) -> None:
        self.orders: Timeline[Order] = Timeline()
        self.executions: Timeline[Execution] = Timeline()
        self.trades: Timeline[Trade] = Timeline()
        self.orders_by_id: dict[str, Order] = {}
        self.trades_by_id: dict[str, Trade] = {}
        self.executions_by_order: dict[int, list[Execution]] = {}
        self.wiped_through = 0
        # In the order made, with the monotonic time: a backdated execution still comes last on a stream.
        self.arrivals: list[tuple[float, Execution]] = []
        self.on_execution: Callable[[], None] = lambda: None
        self._orders_by_clord_id: dict[str, list[Order]] = defaultdict(list)

    def add_execution(self, order: Order, execution: Execution) -> None:
        earlier = self.executions_by_order.setdefault(order.serial, [])
        if not earlier:
            self.orders.add(order)
            self.orders_by_id[order.id] = order
        if order.clord_id and (not earlier or earlier[-1].order.clord_id != order.clord_id):
            self._orders_by_clord_id[order.clord_id].append(order)
        earlier.append(execution)
        self.executions.add(execution)
        self.arrivals.append((time.monotonic(), execution))
        self.on_execution()

    def add_trade(self, trade: Trade) -> None:
        self.trades.add(trade)
        self.trades_by_id[trade.id] = trade

    def orders_named(self, order_id: str, clord_id: str) -> Timeline[Order]:
        """The orders that could match these filters, either of which may be empty."""
        if order_id:
            return Timeline([self.orders_by_id[order_id]] if order_id in self.orders_by_id else [])
        return Timeline(set(self._orders_by_clord_id.get(clord_id, ()))) if clord_id else self.orders

    def executions_named(self, order_id: str, clord_id: str) -> Timeline[Execution]:
        if not order_id and not clord_id:
            return self.executions
        orders = self.orders_named(order_id, clord_id).rows
        return Timeline(each for order in orders for each in self.executions_by_order[order.serial])
