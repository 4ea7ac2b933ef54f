"""The invariants of `Fill Reported`. Each method yields what breaks one."""

from collections import Counter, defaultdict
from decimal import Decimal

from tests.campaign.exchange_record import true_fills

ADD_UP = "An order's distinct fills add up to its filled quantity"
SAVED_EARLY = "No resume token was saved before its fills"


class FillJudge:
    def __init__(self, workload, asked, entries):
        self._workload, self._asked, self._entries = workload, asked, entries
        self._true = {each.id: each for each in true_fills(workload.world.control)}
        self._heard = list(workload.world.subscriber.heard["Fill Reported"])
        self._distinct = {event["execution_id"]: event for event in self._heard}
        self._written_off = self._lost_with_an_alarm()

    def checks(self):
        return {
            ADD_UP: self._miscounted,
            "Every fill is the exchange's, in price, quantity and fee": self._untrue,
            SAVED_EARLY: lambda: self._workload.listeners.saved_early,
        }

    def facts(self):
        streamed = len(self._distinct.keys() & self._workload.listeners.fills_received)
        return [
            f"{len(self._distinct):,} fills were reported, and the stream carried {streamed:,} of them.",
            f"{len(self._written_off):,} orders lost fills in the wipe, which raised the alarm.",
        ]

    def _lost_with_an_alarm(self):
        """By order, the quantity that is excused. Only two are written off a run, so the rest may wait."""
        alarms = self._workload.world.errors
        alarmed = {word for line in alarms if "neither of them shows" in line for word in line.split()}
        owners = {
            entry.exchange_id: name
            for name, entry in self._entries.items()
            if name in alarmed or (alarmed and entry.unreported)
        }
        lost = Counter()
        for fill in map(self._true.get, self._workload.troubles.wiped - self._distinct.keys()):
            if fill and fill.order_id in owners:
                lost[owners[fill.order_id]] += fill.quantity
        return lost

    def _miscounted(self):
        reported = defaultdict(Decimal)
        for event in self._distinct.values():
            reported[event["client_order_id"]] += Decimal(event["quantity"])
        for name, entry in self._entries.items():
            lost = self._written_off[name]
            if reported[name] + lost != entry.filled_quantity or entry.unreported not in (0, lost):
                yield f"{name}: {entry.filled_quantity} filled, {reported[name]} reported"

    def _untrue(self):
        for event in self._heard:
            name, fill = event["client_order_id"], self._true.get(event["execution_id"])
            if not (fill and name in self._entries):
                yield f"no such fill: {event}"
                continue
            price = 1 - fill.yes_price if self._asked[name].get("outcome") == "no" else fill.yes_price
            figures = (Decimal(event[each]) for each in ("price", "quantity", "fee"))
            told = (self._entries[name].exchange_id, *figures)
            if told != (fill.order_id, price, fill.quantity, fill.fee):
                yield f"{event} for {fill}"
