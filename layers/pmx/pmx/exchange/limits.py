"""The exchange's rate limits. They are per firm, so every process must draw on one budget."""

from __future__ import annotations

from pmx.errors import ConfigError
from pmx.rate import Limit

_INSERTS_PER_SECOND = {1: 30, 2: 100, 3: 200, 4: 400}


class Limits:
    """`background` is for bulk work such as exports: it leaves a third of each search limit unused."""

    def __init__(self, tier: int = 1, *, background: bool = False) -> None:
        if tier not in _INSERTS_PER_SECOND:
            raise ConfigError(f"The rate tier is {tier}. Use 1, 2, 3 or 4, as the exchange has told you.")
        inserts, keep = _INSERTS_PER_SECOND[tier], 4 if background else 0
        self.insert = Limit("insert", inserts, 1)
        self.insert_list = Limit("insert_list", 50, 1)
        self.replace = Limit("replace", inserts, 1)
        self.cancel = Limit("cancel", 3 * inserts, 1)
        self.cancel_list = Limit("cancel_list", 50, 1)
        self.search_orders = Limit("search_orders", 12, 60, keep)
        self.search_executions = Limit("search_executions", 12, 60, keep)
        self.search_trades = Limit("search_trades", 12, 60)
        self.instruments = Limit("instruments", 6, 60, keep // 2)
        self.symbols = Limit("symbols", 6, 60)
        self.book = Limit("book", 12, 60)
        self.bbo = Limit("bbo", 12, 60, keep)
        self.settlement = Limit("settlement", 10, 1)
        self.position_ledger = Limit("position_ledger", 5, 10)
        self.balance_ledger = Limit("balance_ledger", 5, 10)

    def of_path(self, path: str) -> Limit | None:
        """For a call that someone else builds."""
        if path.startswith("/v1/orderbook/"):
            return self.bbo if path.endswith("/bbo") else self.book
        if path.startswith("/v1/instruments/") and path.endswith("/settlement"):
            return self.settlement
        return {
            "/v1/trading/orders": self.insert,
            "/v1/trading/orders/list": self.insert_list,
            "/v1/trading/orders/replace": self.replace,
            "/v1/trading/orders/cancel": self.cancel,
            "/v1/trading/orders/cancel/list": self.cancel_list,
            "/v1/report/orders/search": self.search_orders,
            "/v1/report/executions/search": self.search_executions,
            "/v1/report/trades/search": self.search_trades,
            "/v1/refdata/instruments": self.instruments,
            "/v1/refdata/symbols": self.symbols,
            "/v1/positions/ledger": self.position_ledger,
            "/v1/funding/balance-ledger": self.balance_ledger,
        }.get(path)
