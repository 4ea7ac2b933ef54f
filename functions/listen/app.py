"""Follows the drop copy for about 14 minutes. It starts every minute, and leaves if another is listening."""

from typing import Any

from pmx.listening.listener import Listener
from pmx.runtime.invocation import LambdaEvent, lambda_handler, write_metrics
from pmx.runtime.wiring import Wiring

wiring = Wiring(max_wait=1.0)


@lambda_handler(wiring.clock)
def handler(event: LambdaEvent) -> Any:
    if wiring.stream is None:
        return {"left": "DropCopy is off, or ApiUrl is set and GrpcUrl is not."}
    listener = Listener(wiring.ledger, wiring.exchange, wiring.drop_copy, wiring.stream, write_metrics)
    return {"left": listener.run()}
