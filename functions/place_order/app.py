"""Turns `Order Requested` events into orders, each sent at most once."""

from typing import Any

from pmx.orders.placer import Placer
from pmx.runtime.invocation import LambdaEvent, lambda_handler
from pmx.runtime.queue import consume
from pmx.runtime.wiring import Wiring

wiring = Wiring()
placer = Placer(wiring.ledger, wiring.exchange, wiring.order_rules, wiring.stream)


@lambda_handler(wiring.clock)
def handler(event: LambdaEvent) -> dict[str, Any]:
    return consume(event, placer.handle, wiring)
