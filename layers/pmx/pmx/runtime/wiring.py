"""Builds the parts of one process from its environment, each on first use and then kept while warm."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from pmx import aws
from pmx.clock import Clock
from pmx.runtime.bus import Bus
from pmx.runtime.config import Config
from pmx.store.bucket import Bucket
from pmx.store.cache import Cache
from pmx.store.ledger import Ledger
from pmx.store.table import Table

if TYPE_CHECKING:
    from pmx.exchange import Exchange
    from pmx.funding.rules import DepositRules
    from pmx.orders.risk import OrderRules


class Wiring:
    """`patience` is the longest that this function waits for one rate slot or retry."""

    def __init__(
        self,
        env: Mapping[str, str] = os.environ,
        *,
        patience: float = 5.0,
        background: bool = False,
        clock: Clock | None = None,
        client: Callable[[str], Any] = aws.client,
    ) -> None:
        self.config = Config(env)
        self.clock = clock or Clock()
        self.client = client
        self._patience = patience
        self._background = background

    @functools.cached_property
    def ledger(self) -> Ledger:
        return Ledger(self._table("LEDGER_TABLE"))

    @functools.cached_property
    def cache(self) -> Cache:
        return Cache(self._table("CACHE_TABLE"))

    @functools.cached_property
    def bucket(self) -> Bucket:
        return Bucket(self.client("s3"), self.config.text("DATA_BUCKET"))

    @functools.cached_property
    def bus(self) -> Bus:
        return Bus(self.client("events"), self.config.text("EVENT_BUS"), self.clock)

    @functools.cached_property
    def exchange(self) -> Exchange:
        # Imported here, so that functions which never call the exchange start without it.
        from pmx.auth import SecretKey, Settings, TokenProvider
        from pmx.exchange import Exchange, Limits
        from pmx.store.budget import SharedBudget

        key = SecretKey(self.config.text("PRIVATE_KEY_SECRET"), self.client("secretsmanager"))
        return Exchange(
            TokenProvider(Settings.from_env(self.config.env), key, self.cache, self.clock),
            limits=Limits(int(self.config.text("RATE_TIER", "1")), background=self._background),
            budget=SharedBudget(self._table("CACHE_TABLE")),
            cache=self.cache,
            patience=self._patience,
        )

    @functools.cached_property
    def order_rules(self) -> OrderRules:
        from pmx.orders.risk import OrderRules

        return OrderRules(
            accounts=self.config.names("ACCOUNTS"),
            max_order_notional=self.config.limit("MAX_ORDER_NOTIONAL"),
            max_daily_notional=self.config.limit("MAX_DAILY_NOTIONAL"),
            symbols=frozenset(self.config.long_names("ALLOWED_SYMBOLS", self.client)),
            send_in_lists=self.config.text("SEND_IN_LISTS", "") == "true",
        )

    @functools.cached_property
    def deposit_rules(self) -> DepositRules:
        from pmx.funding.rules import DepositRules

        return DepositRules(
            sources=frozenset(self.config.names("FUNDING_SOURCES")),
            max_amount=self.config.limit("MAX_DEPOSIT_AMOUNT"),
            max_daily=self.config.limit("MAX_DAILY_DEPOSITS"),
            renamed_fields=self.config.names("DEPOSIT_FIELDS"),
        )

    def _table(self, setting: str) -> Table:
        return Table(self.config.text(setting), self.clock, self.client("dynamodb"))
