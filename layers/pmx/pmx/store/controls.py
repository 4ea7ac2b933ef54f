"""The two flags that every claim checks: an operator's halt, and an outage at the exchange."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

from pmx.codes import Reason
from pmx.errors import Denied
from pmx.exact import writable
from pmx.store.entries import FORMAT, Entry
from pmx.store.table import ConditionFailed, Item, Table, key_of, number

_HALT, _OUTAGE = "control#halt", "control#outage"
HALT_ATTEMPTS = 50

TRADING_CHECKS: list[tuple[str, dict[str, Any]]] = [
    ("ConditionCheck", {"Key": key_of(_HALT), "ConditionExpression": "attribute_not_exists(halted_at)"}),
    ("ConditionCheck", {"Key": key_of(_OUTAGE), "ConditionExpression": "attribute_not_exists(pk)"}),
]


class Halted(Denied):
    reason = Reason.HALTED


class Outage(Exception):
    """The exchange answered 5xx, and its health check has not been seen to pass since."""


@dataclass(frozen=True, slots=True)
class Halt:
    reason: str
    by: str
    at: float
    cancel_open: bool


@dataclass(frozen=True, slots=True)
class Sweep:
    """The orders that the latest halt with `cancel_open` wants gone. A resume does not call it off."""

    at: float
    in_force: bool

    def covers(self, entry: Entry) -> bool:
        return self.in_force or entry.created_at <= self.at


class Controls:
    def __init__(self, table: Table) -> None:
        self._table = table

    def halt_in_force(self) -> Halt | None:
        item = self._table.get(_HALT) or {}
        return _halt(item) if "halted_at" in item else None

    def last_resumed_at(self) -> float | None:
        return _time(self._table.get(_HALT) or {}, "resumed_at")

    def sweep(self) -> Sweep | None:
        item = self._table.get(_HALT) or {}
        in_force = "cancel_open" in item
        at = _time(item, "sweep_at", "halted_at") if in_force else _time(item, "sweep_at")
        return None if at is None else Sweep(at, in_force)

    def halt(self, reason: str, by: str, request_id: str, *, cancel_open: bool = False) -> None:
        """Each request is kept, so one that is delivered again after a resume does not halt again."""
        now = number(self._table.clock.now())
        facts: Item = {
            "halted_at": now,
            "halted_by": {"S": by},
            "reason": {"S": writable(reason)[:500]},
            "format": number(FORMAT),
            **({"cancel_open": {"BOOL": True}, "sweep_at": now} if cancel_open else {}),
        }
        record = {
            "Item": key_of(f"halt#{request_id}") | facts,
            "ConditionExpression": "attribute_not_exists(pk)",
        }
        flag = {
            "Key": key_of(_HALT),
            "UpdateExpression": "SET " + ", ".join(f"#{name} = :{name}" for name in facts),
            "ExpressionAttributeNames": {f"#{name}": name for name in facts},
            "ExpressionAttributeValues": {f":{name}": value for name, value in facts.items()},
        }
        with contextlib.suppress(ConditionFailed):
            # Every claim locks the flag for a moment, and a halt must get through however busy they are.
            self._table.transact([("Put", record), ("Update", flag)], attempts=HALT_ATTEMPTS)

    def resume(self, by: str) -> None:
        with contextlib.suppress(ConditionFailed):
            self._table.update(
                _HALT,
                UpdateExpression="REMOVE halted_at, cancel_open SET resumed_by = :by, resumed_at = :now",
                ConditionExpression="attribute_exists(halted_at)",
                ExpressionAttributeValues={":by": {"S": by}, ":now": number(self._table.clock.now())},
            )

    def begin_outage(self) -> None:
        self._table.put(
            Item={**key_of(_OUTAGE), "format": number(FORMAT), "since": number(self._table.clock.now())}
        )

    def end_outage(self) -> None:
        self._table.delete(_OUTAGE)


def why_stopped(item: Item) -> Exception:
    """The error for the item that failed one of TRADING_CHECKS."""
    if "halted_at" not in item:
        return Outage()
    return Halted(
        f"Trading is halted: {_halt(item).reason.rstrip('.')}. An operator lifts it with `pmx resume`."
    )


def _time(item: Item, *names: str) -> float | None:
    """The first of these that the item has."""
    return next((float(item[name]["N"]) for name in names if name in item), None)


def _halt(item: Item) -> Halt:
    return Halt(
        item["reason"]["S"], item["halted_by"]["S"], float(item["halted_at"]["N"]), "cancel_open" in item
    )
