"""The exchange checks of `pmx doctor --remote`, from the network that the other functions are on."""

from typing import Any

import msgspec

from pmx.auth import Settings
from pmx.clock import Clock
from pmx.runtime.config import Config
from pmx.runtime.diagnosis import diagnose
from pmx.runtime.invocation import LambdaEvent, lambda_handler
from pmx.runtime.wiring import Wiring

clock, config = Clock(), Config()


@lambda_handler(clock)
def handler(event: LambdaEvent) -> Any:
    wiring = Wiring(config.env, clock=clock)  # A new one, so that the key is read afresh.
    settings = wiring.settings
    checks = diagnose(
        Settings.from_env(config.env), wiring.keys, settings.accounts, settings.funding_sources, clock
    )
    return msgspec.to_builtins(list(checks))
