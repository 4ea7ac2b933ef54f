"""The orders that manage a position, drawn from the seed, in rounds that each have markets of their own.

An `unknown` order takes up room under MaxPosition for good, so a single market would soon be full.
"""

import itertools
from dataclasses import dataclass

from pmx_sandbox.defaults import ACCOUNTS

MAX_POSITION = 20
# Steps of a round.
ROUND, MASS_CANCEL_AT, REDELIVERED_AT = 30, 15, 24
# Steps from an order to its replacement, which comes first if this is negative.
_REPLACE_GAPS = [-1, 0, 1, 1, 2, 3]
# Orders that are checked against one position come together, so that they race.
_BURSTS = (1, 11, 13, 16, 21, 23, 25)
# The house quotes 0.48 / 0.52 there, which is the same for NO.
_OPEN, _REDUCE = {"side": "buy"}, {"side": "sell", "reduce_only": True}
_LIMITED_KINDS = [
    (5, _OPEN | {"price": "0.52"}),
    (2, _OPEN | {"price": "0.40"}),
    (3, _REDUCE | {"price": "0.48"}),
    (2, _REDUCE | {"price": "0.60"}),
]
# One account only ever holds YES, and the other NO. As every sell is reduce_only, nothing but a fault can
# close a position under one that rests.
OUTCOMES = dict(zip(ACCOUNTS, ("yes", "no"), strict=True))


@dataclass(frozen=True)
class Round:
    number: int

    @property
    def start(self):
        return self.number * ROUND

    @property
    def chained(self):
        return f"CAMPAIGN-CHAINED-{self.number}"

    @property
    def limited(self):
        return f"CAMPAIGN-LIMITED-{self.number}"

    @property
    def swept(self):
        return f"CAMPAIGN-SWEPT-{self.number}"


def draw_managed(count, rounds, chance):
    """That many pairs of a step and an order. No order comes before the one that it names in this list."""
    names, drawn = (f"m-{number}" for number in itertools.count()), []
    for each in rounds:
        share = count * (each.number + 1) // len(rounds) - len(drawn)
        swept, chained = share // 5, share * 2 // 5
        for draw, size in ((_swept, swept), (_chained, chained), (_limited, share - swept - chained)):
            for step, order in itertools.islice(draw(each, names, chance), size):
                drawn.append((each.start + min(max(step, 0), ROUND - 1), order))
    return drawn


def _order(names, symbol, account, quantity, **terms):
    order = {"client_order_id": next(names), "symbol": symbol, "account": account, "side": "buy"}
    return order | {"quantity": str(quantity)} | terms


def _swept(markets, names, chance):
    """They rest: some from before the mass cancel, and some from between it and its redelivery."""
    for steps in itertools.cycle(
        [(MASS_CANCEL_AT - 4, MASS_CANCEL_AT), (MASS_CANCEL_AT + 1, REDELIVERED_AT)]
    ):
        yield chance.randrange(*steps), _order(names, markets.swept, chance.choice(ACCOUNTS), 1, price="0.10")


def _chained(markets, names, chance):
    while True:
        step = chance.choice([0, *range(10, ROUND - 6)])
        first = _order(names, markets.chained, chance.choice(ACCOUNTS), chance.randint(6, 9), price="0.40")
        yield step, first
        yield from _replacements(step, first, chance.randint(1, 3), names, chance)


def _limited(markets, names, chance):
    weights, kinds = zip(*_LIMITED_KINDS, strict=True)
    while True:
        step, account = chance.choice(_BURSTS), chance.choice(ACCOUNTS)
        for kind in chance.choices(kinds, weights, k=4):
            quantity = chance.randint(4, 12)
            order = _order(names, markets.limited, account, quantity, outcome=OUTCOMES[account], **kind)
            yield step, order
            if kind["price"] in ("0.40", "0.60"):
                yield from _replacements(step, order, chance.randint(0, 1), names, chance)


def _replacements(step, old, length, names, chance):
    for _ in range(length):
        step += chance.choice(_REPLACE_GAPS)
        for _rival in range(chance.choice([1, 1, 1, 2])):
            new = old | {"client_order_id": next(names), "replaces": old["client_order_id"]}
            new["price"] = f"{float(old['price']) + chance.choice([-0.01, 0.01]):.2f}"
            new["quantity"] = str(max(1, int(old["quantity"]) + chance.choice([-2, 0, 0, 0, 2])))
            yield step, new
        old = new
