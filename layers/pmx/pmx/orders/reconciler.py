"""Brings the ledger's outstanding orders up to date with the exchange."""

from __future__ import annotations

import functools
from collections.abc import Callable

from pmx.errors import PmxError
from pmx.exchange import Exchange
from pmx.metrics import Metric, count
from pmx.orders import observation
from pmx.orders.canceller import Canceller, is_unconfirmed, with_cancel
from pmx.orders.finder import Finder, account_of
from pmx.sending import outcomes
from pmx.store.entries import OrderEntry
from pmx.store.ledger import Ledger


class OrderReconciler:
    def __init__(self, ledger: Ledger, exchange: Exchange) -> None:
        self._ledger = ledger
        self._exchange = exchange
        self._canceller = Canceller(ledger, exchange)

    def run(self) -> outcomes.Tally:
        now = self._ledger.clock.now()
        entries = self._ledger.outstanding(OrderEntry)
        # This catches any order that the index did not yet show when a halt came.
        sweep = self._ledger.controls.sweep() if entries else None

        def brought_up_to_date(entry: OrderEntry) -> OrderEntry:
            entry = outcomes.stranded(outcomes.lapsed(outcomes.abandoned(entry, now), now), now)
            return with_cancel(entry, now, sweep.at) if sweep and sweep.covers(entry) else entry

        sent = [each for each in self._update(entries, brought_up_to_date) if each.is_at_exchange]
        try:
            sent = self._follow(sent, now) if sent else sent
        finally:  # The alarms matter most when the exchange cannot be reached.
            unknown = sum(observation.is_lost(entry, now) for entry in sent)
            count(Metric.UNKNOWN_ORDERS, unknown)
            unconfirmed = sum(is_unconfirmed(entry, now) for entry in sent)
            count(Metric.UNCONFIRMED_CANCELS, unconfirmed)
            count(Metric.CANCEL_FAILURES, unconfirmed)
        return outcomes.Tally(sum(entry.is_outstanding for entry in sent), unknown)

    def _follow(self, entries: list[OrderEntry], now: float) -> list[OrderEntry]:
        finder = Finder(self._exchange, entries, now)
        try:
            finder.among_open_orders()
        except PmxError:
            self._canceller.carry_out([each for each in entries if each.exchange_id])  # They may still work.
            raise
        change = functools.partial(_updated, finder=finder, now=now)
        # Cancels go before the searches, which can be slow.
        due = [each for each in entries if each.cancel_requested and finder.needs_cancel(each)]
        cancelled = {each.id: each for each in self._update(due, change)}
        self._canceller.carry_out([each for each in cancelled.values() if each.exchange_id])
        finder.among_ended_orders()
        count(Metric.UNREADABLE_ACCOUNTS, len(finder.unreadable))
        return self._update([cancelled.get(each.id, each) for each in entries], change)

    def _update(
        self, entries: list[OrderEntry], change: Callable[[OrderEntry], OrderEntry]
    ) -> list[OrderEntry]:
        return self._ledger.update_all([(entry, change) for entry in entries])


def _updated(entry: OrderEntry, finder: Finder, now: float) -> OrderEntry:
    if entry.id in finder.found:
        entry = observation.observed(entry, finder.found[entry.id], now)
    if entry.id in finder.working or not entry.is_outstanding:
        return entry.with_(missing_since=None, unreadable=None)
    if error := finder.unreadable.get(account_of(entry)):
        return entry.with_(unreadable=entry.unreadable or str(error)[:300])
    entry = entry.with_(unreadable=None)
    is_lagging = entry.id in finder.found and entry.missing_since  # A search shows it, though not as ended.
    return entry if is_lagging else observation.still_missing(entry, now)
