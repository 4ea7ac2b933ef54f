"""A halt denies every deposit that is waiting, even if it is lifted before anything looks at them."""

from __future__ import annotations

from collections.abc import Callable

from pmx.store.controls import Controls, Halted
from pmx.store.entries import DepositEntry


def halt_check(controls: Controls) -> Callable[[DepositEntry], Halted | None]:
    """Reads the controls once. The result gives the denial for a deposit that a halt has caught."""
    in_force, resumed_at = controls.halt_in_force(), controls.last_resumed_at()

    def denial(entry: DepositEntry) -> Halted | None:
        if entry.status != entry.WAITING:
            return None
        if in_force:
            reason = in_force.reason.rstrip(".")
            return Halted(f"Trading is halted: {reason}. An operator lifts it with `pmx resume`.")
        if resumed_at is not None and entry.created_at <= resumed_at:
            return Halted("Trading was halted while this deposit waited. Send it again under a new id.")
        return None

    return denial
