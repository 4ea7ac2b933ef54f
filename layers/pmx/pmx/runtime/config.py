"""The stack's parameters, as the template hands them to a function."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from pmx import aws
from pmx.errors import ConfigError

# Outside prod, a limit left empty gets a cautious default. In prod the template demands a value.
DEFAULT_LIMITS = {
    "MAX_ORDER_NOTIONAL": "1000",
    "MAX_DAILY_NOTIONAL": "10000",
    "MAX_DEPOSIT_AMOUNT": "1000",
    "MAX_DAILY_DEPOSITS": "10000",
}


class Config:
    """Reads PMX_<name>."""

    def __init__(self, env: Mapping[str, str] = os.environ) -> None:
        self.env = env

    def text(self, name: str, default: str | None = None) -> str:
        value = self.env.get(f"PMX_{name}", "").strip() or default
        if value is None:
            raise ConfigError(f"PMX_{name} is not set. The template sets it for each function that needs it.")
        return value

    def names(self, name: str) -> tuple[str, ...]:
        return _names(self.text(name, ""))

    def long_names(self, name: str, client: Callable[[str], Any] = aws.client) -> tuple[str, ...]:
        """A list that may not fit in a variable: PMX_<name>_AT is then its address in AppConfig."""
        if not (address := self.text(f"{name}_AT", "")):
            return self.names(name)
        application, profile, version = address.split("/")
        # A failure must propagate: an empty list would allow everything.
        stored = client("appconfig").get_hosted_configuration_version(
            ApplicationId=application, ConfigurationProfileId=profile, VersionNumber=int(version)
        )
        return _names(stored["Content"].read().decode())

    def limit(self, name: str) -> Decimal:
        in_prod = self.text("ENVIRONMENT", "") == "prod"
        return Decimal(self.text(name, "0" if in_prod else DEFAULT_LIMITS[name]))


def _names(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, (each.strip() for each in text.split(",")))))
