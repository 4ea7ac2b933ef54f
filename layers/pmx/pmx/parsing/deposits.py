"""The webhook's body, read strictly: it moves money."""

from __future__ import annotations

from decimal import Decimal
from typing import Literal

import msgspec

from pmx.errors import Denied
from pmx.parsing import fields


class DepositRequested(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The body of POST /deposits. `amount` is in dollars, with at most two decimals."""

    deposit_id: str
    method: Literal["aeropay", "checkout"]
    funding_account_id: str
    funding_source_id: str
    amount: Decimal
    currency: Literal["USD"] = "USD"


def read_deposit(body: object) -> DepositRequested:
    """Raises Denied unless the body says one clear thing."""
    deposit = fields.read(DepositRequested, body)
    fields.usable_id(body, "deposit_id")
    if deposit.amount <= 0 or deposit.amount * 100 % 1:
        raise Denied(f"amount is {deposit.amount}. It must be positive, with at most two decimals.")
    return deposit
