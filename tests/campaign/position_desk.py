"""What happens around the orders that manage a position: the house, other traders, and mass cancels."""

from tests.campaign.position_mix import MASS_CANCEL_AT, OUTCOMES, REDELIVERED_AT, ROUND, Round, draw_managed

OUTSIDE = "outside-pmx"
DEEP = "100000"


class PositionDesk:
    def __init__(self, count, steps, chance):
        self._chance = chance
        self._rounds = [Round(number) for number in range(steps // ROUND)] if count else []
        self.planned = draw_managed(count, self._rounds, chance)
        self.limited = {each.limited for each in self._rounds}
        self.swept = {each.swept for each in self._rounds}
        swept = [
            (step, order["client_order_id"]) for step, order in self.planned if order["symbol"] in self.swept
        ]
        self.before_mass_cancel = {name for step, name in swept if step % ROUND < MASS_CANCEL_AT}
        self.after_mass_cancel = {name for step, name in swept if step % ROUND > MASS_CANCEL_AT}

    def deploy(self, world, cancels):
        self._control, self._note, self._cancels = world.control, world.faults.note, cancels
        for each in self._rounds:
            self._control.add_instruments([each.chained, each.limited, each.swept])

    def act(self, step):
        if step // ROUND >= len(self._rounds):
            return
        markets = self._rounds[step // ROUND]
        self._control.clear_book(markets.chained)
        self._control.quote(markets.chained, "sell", "0.35", str(self._chance.randint(1, 3)))
        self._move(markets.limited, step % ROUND)
        if step % ROUND == MASS_CANCEL_AT:
            self._mass_cancel = self._cancels.event("Mass Cancel Requested", {"symbol": markets.swept})
            self._cancels.send_event(self._mass_cancel)
            self._note("strategy: mass cancel")
        elif step % ROUND == REDELIVERED_AT:
            self._cancels.send_event(self._mass_cancel)
            self._note("queue: mass cancel redelivered late")

    def _move(self, symbol, step):
        if step % 10 == 0:
            for account, outcome in OUTCOMES.items():
                side, quantity = "buy" if outcome == "yes" else "sell", str(self._chance.randint(3, 8))
                self._control.trade(account, symbol, side, "0.50", quantity, OUTSIDE)
                self._note("strategy: position taken outside pmx")
        if step % 3 == 0:
            for side, price in (("sell", "0.30"), ("buy", "0.70")):  # These reach the orders that rest.
                self._control.clear_book(symbol)
                self._control.quote(symbol, side, price, "3")
            self._control.clear_book(symbol)
            self._control.quote(symbol, "buy", "0.48", DEEP)
            self._control.quote(symbol, "sell", "0.52", DEEP)
