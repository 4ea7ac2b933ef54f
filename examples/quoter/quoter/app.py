"""Rests a bid every five minutes, and offers whatever fills five cents higher."""

import os
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from pmx.client import Fill, connect, derived_id, parse_event

SYMBOL, BID = os.environ["SYMBOL"], Decimal(os.environ["BID"])
MARGIN = Decimal("0.05")

client = connect(source=os.environ["STRATEGY"])


def on_schedule(event: dict[str, Any], _context: object) -> None:
    # A retry brings the same event, so it makes the same order under the same id.
    client.place(
        client_order_id=derived_id("bid", client.source, event["time"]),
        symbol=SYMBOL,
        side="buy",
        quantity=1,
        price=BID,
        post_only=True,
        time_in_force="gtt",
        good_till=datetime.fromisoformat(event["time"]) + timedelta(minutes=5),
    )


def on_fill(event: dict[str, Any], _context: object) -> None:
    fill = parse_event(event)
    if isinstance(fill, Fill) and fill.side == "buy":
        # A fill can be delivered twice. Both times, this is the same id.
        client.place(
            client_order_id=derived_id("exit", fill.execution_id),
            symbol=fill.symbol,
            side="sell",
            quantity=fill.quantity,
            price=fill.price + MARGIN,
        )
