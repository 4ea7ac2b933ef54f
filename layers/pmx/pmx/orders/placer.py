"""Order requests in, orders out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import msgspec

from pmx.clock import Clock
from pmx.codes import Status
from pmx.errors import Denied, PmxError
from pmx.exchange import Clearance, Exchange, Instrument, MarkedOrder
from pmx.exchange.orders import MAX_LIST
from pmx.orders import risk
from pmx.orders.canceller import Canceller
from pmx.orders.requests import FROM_CLI, draft_entry, order_of
from pmx.orders.vetting import Passed, vet
from pmx.parsing.orders import OrderRequested
from pmx.sending.delivery import Delivery
from pmx.sending.job import Hold, Job
from pmx.sending.outcomes import Result, Unconfirmed
from pmx.sending.refusals import refuse
from pmx.sending.sender import Sender
from pmx.store.entries import OrderEntry
from pmx.store.ledger import Ledger

OrderJob = Job[OrderEntry]
Verdict = Sequence[Hold] | PmxError | OrderEntry


class Placer:
    def __init__(self, ledger: Ledger, exchange: Exchange, rules: risk.OrderRules) -> None:
        route = ListRoute if rules.send_in_lists else OrderRoute
        self._ledger = ledger
        self._default_account = rules.default_account
        self._in_lists = rules.send_in_lists
        self._sender = Sender(ledger, exchange, route(exchange, rules, ledger.clock))
        self._canceller = Canceller(ledger, exchange)

    def handle(self, deliveries: Sequence[Delivery]) -> None:
        jobs: dict[Delivery, OrderJob] = {}
        for delivery in deliveries:
            try:
                draft = draft_entry(
                    delivery.detail, delivery.time, self._ledger.clock.now(), self._default_account
                )
            except Denied as denial:
                refuse(self._ledger, delivery.event_id, denial, delivery.detail)
                delivery.settle()
            else:
                draft = draft.with_(requested_by=delivery.source[:256] or None)
                jobs[delivery] = Job(draft, delivery.event_id, delivery.last_try)
        for together in self._apart(jobs):
            self._sender.deliver(together)
        # A cancel that came while its order was in flight could only leave a mark on the entry.
        self._canceller.carry_out([job.entry for job in jobs.values()])

    def _apart(self, jobs: dict[Delivery, OrderJob]) -> list[dict[Delivery, OrderJob]]:
        """A list is refused whole, so one account's orders never share a list with another's."""
        if not self._in_lists:
            return [jobs]
        by_account: dict[str, dict[Delivery, OrderJob]] = defaultdict(dict)
        for delivery, job in jobs.items():
            by_account[str((job.asked.request or {}).get("account"))][delivery] = job
        return list(by_account.values())


class OrderRoute:
    per_call = 1

    def __init__(self, exchange: Exchange, rules: risk.OrderRules, clock: Clock) -> None:
        self._exchange = exchange
        self._rules = rules
        self._clock = clock
        self._instruments: dict[str, Instrument] = {}

    def prepare(self, jobs: Sequence[OrderJob]) -> list[Verdict]:
        orders, asked_at = [order_of(job.entry) for job in jobs], max(job.entry.created_at for job in jobs)
        vetted = vet(orders, self._rules, self._exchange.catalog, self._clock.utc(), asked_at)
        return [self._verdict(*each) for each in zip(jobs, orders, vetted, strict=True)]

    def reserve(self, jobs: Sequence[OrderJob]) -> None:
        self._exchange.orders.reserve_inserts(len(jobs))

    def send(self, jobs: Sequence[OrderJob], clearance: Clearance) -> list[Result]:
        order = _marked(jobs[0].entry)
        return [self._exchange.orders.insert(order, self._instruments[order.symbol], clearance)]

    def _verdict(self, job: OrderJob, order: OrderRequested, vetted: Passed | PmxError) -> Verdict:
        if isinstance(vetted, PmxError):
            return vetted
        assert vetted.instrument
        if not order.dry_run:
            self._instruments[order.symbol] = vetted.instrument
            return vetted.holds
        try:
            self._exchange.orders.preview(order, vetted.instrument)
        except PmxError as error:
            return error
        return job.entry.moved(Status.PREVIEWED, self._clock.now(), message="Valid. Nothing was placed.")


class ListRoute(OrderRoute):
    per_call = MAX_LIST

    def reserve(self, jobs: Sequence[OrderJob]) -> None:
        self._exchange.orders.reserve_lists(math.ceil(len(jobs) / self.per_call))

    def send(self, jobs: Sequence[OrderJob], clearance: Clearance) -> list[Result]:
        """No id is recorded. Each order's is learned by its `clordId`, as for an `unknown`."""
        self._exchange.orders.insert_list([_marked(job.entry) for job in jobs], self._instruments, clearance)
        return [Unconfirmed()] * len(jobs)


def _marked(entry: OrderEntry) -> MarkedOrder:
    return msgspec.convert((entry.request or {}) | {"manual": entry.requested_by == FROM_CLI}, MarkedOrder)
