"""Learning what has become of a few orders now, for a request that cannot wait for the reconciler."""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence

from pmx.errors import NotSent, Rejected, StoreError
from pmx.exchange import Exchange
from pmx.orders import observation
from pmx.orders.finder import Finder
from pmx.store.entries import OrderEntry
from pmx.store.ledger import Ledger
from pmx.store.stream_state import StreamState

log = logging.getLogger(__name__)

# The exchange's searches lag, and are scarce. One that comes sooner after a change would be wasted.
SEARCH_LAG = 1.2
STREAM_GOES_FIRST_FOR = 5.0


class Lookout:
    def __init__(self, ledger: Ledger, exchange: Exchange, stream: StreamState | None = None) -> None:
        self._ledger = ledger
        self._exchange = exchange
        self._stream = stream
        self._looked_at: dict[str, float] = {}

    def head_start(self) -> float:
        """How long after a change it is worth a `look`."""
        try:
            is_up = self._stream is not None and self._stream.read().is_up(self._ledger.clock.now())
        except StoreError:
            is_up = False
        return STREAM_GOES_FIRST_FOR if is_up else SEARCH_LAG

    def look_once_due(self, entries: Sequence[OrderEntry]) -> bool:
        """`look` at those that have been at the exchange for long enough."""
        now = self._ledger.clock.now()
        old = [each for each in entries if now - each.updated_at > SEARCH_LAG]
        head_start = self.head_start() if old else 0
        return self.look([each for each in old if now - each.updated_at > head_start])

    def look(self, entries: Sequence[OrderEntry]) -> bool:
        """Writes what the exchange shows to the ledger. Returns whether it showed any of them."""
        now = self._ledger.clock.now()
        recent = {id: at for id, at in self._looked_at.items() if now - at < SEARCH_LAG}
        sent = [each for each in entries if each.is_at_exchange]
        if all(each.id in recent for each in sent):
            return False
        self._looked_at = recent | {each.id: now for each in sent}
        finder = Finder(self._exchange, sent, now, self._exchange.spare_reports)
        try:
            finder.run()
        except (NotSent, Rejected) as error:
            log.warning("Could not look for %s: %s", sent[0].id, error)
        observed = observation.observed_with_fills if self._stream else observation.observed
        found = [(each, finder.found[each.id]) for each in sent if each.id in finder.found]
        self._ledger.update_all(
            [(e, functools.partial(observed, order=order, now=now)) for e, order in found]
        )
        return bool(found)
