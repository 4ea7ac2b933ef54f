"""The orders of a campaign, drawn from its seed."""

from decimal import Decimal

from pmx_sandbox.defaults import ACCOUNTS

MAX_ORDER_NOTIONAL = Decimal(100)
THIN = "CAMPAIGN-THIN"
# The last orders are large, so that the daily limit is reached, and by several processes at once.
LARGE_SHARE = 0.1
# Dollars of the daily limit for each order, which only the large ones use up.
ALLOWANCE = 3

# Weight, and what differs from a buy of DEMO-RAIN at the offer.
_KINDS = [
    (20, {}),
    (8, {"side": "sell", "price": "0.60"}),
    (8, {"symbol": "DEMO-RATES", "price": "0.555"}),
    (4, {"symbol": "DEMO-WHOLE", "price": "0.75"}),
    (6, {"outcome": "no", "price": "0.40"}),
    (3, {"outcome": "no", "side": "sell", "price": "0.38"}),
    (4, {"type": "market", "price": None}),
    (12, {"price": "0.40"}),  # These two rest.
    (4, {"outcome": "no", "price": "0.10"}),
    (6, {"symbol": THIN, "price": "0.50"}),  # These two fill as far as the house's next quote allows.
    (5, {"symbol": THIN, "price": "0.55", "time_in_force": "ioc"}),
    (2, {"price": "0.40", "time_in_force": "fok"}),
    (4, {"post_only": True}),  # Rejected after a 200, since it would cross.
    (1, {"dry_run": True}),
    (1, {"side": "sell", "price": "0.02", "quantity": "103"}),  # Can lose $100.94.
    (1, {"type": "market", "price": None, "quantity": "101"}),
    (1, {"price": "0.625"}),
    (1, {"post_onyl": True}),
    (0.5, {"symbol": "DEMO-CLOSED"}),
    (0.5, {"symbol": "NO-SUCH-SYMBOL"}),
    (0.5, {"account": "firms/other/accounts/main"}),
]


def draw_orders(count, chance):
    weights, kinds = zip(*_KINDS, strict=True)
    orders = []
    for number, kind in enumerate(chance.choices(kinds, weights, k=count)):
        order = {"client_order_id": f"o-{number}", "symbol": "DEMO-RAIN", "side": "buy", "price": "0.62"}
        order |= {"account": chance.choice(ACCOUNTS), "quantity": str(chance.randint(1, 9))}
        order |= {"quantity": str(chance.randint(120, 160))} if number >= count * (1 - LARGE_SHARE) else {}
        orders.append({name: value for name, value in (order | kind).items() if value is not None})
    return orders
