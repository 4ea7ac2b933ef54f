"""The open streams and what each sends next. Like the market, touched only by the event loop."""

import asyncio
import math
import random
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field

from pmx_sandbox.clock import DAY, SECOND
from pmx_sandbox.market.engine import Market
from pmx_sandbox.market.orders import Execution
from pmx_sandbox.wire import Json

UNAVAILABLE = 14

_LAST_STATUS = 16
_BATCH = 500
_REPEATED = 3


@dataclass(eq=False)
class Stream:
    """One connect. `position` and `backlog_end` are places in the history's `arrivals`."""

    participant: str
    open_with: int
    at: float = field(default_factory=time.time)
    resume: str = "none"
    status: int | None = None
    reason: str = ""
    position: int = 0
    backlog_end: int = 0
    since: int | None = None
    symbols: frozenset[str] = frozenset()
    muted: bool = False
    caught_up: bool = False
    last_sent: float = 0
    wake: asyncio.Event = field(default_factory=asyncio.Event)

    def wire(self) -> Json:
        told = {name: getattr(self, name) for name in ("at", "participant", "resume", "status", "open_with")}
        return told | {"open": self.status is None}


class Feed:
    def __init__(self, market: Market, chance: random.Random) -> None:
        self._market = market
        self._chance = chance
        self.connects: list[Stream] = []
        self.open: set[Stream] = set()
        self.accept_again()
        self.expire_tokens()
        market.history.on_execution = self.wake

    def wake(self) -> None:
        for stream in self.open:
            stream.wake.set()

    def end(self, stream: Stream, status: int, reason: str) -> None:
        if stream.status is None:
            stream.status, stream.reason = status, reason
            self.open.discard(stream)
            stream.wake.set()

    def cut(self, status: int, reason: str) -> None:
        _check_status(status)
        for stream in list(self.open):
            self.end(stream, status, reason)

    def refuse(self, status: int, times: int | None) -> None:
        _check_status(status)
        if times is not None and times < 1:
            raise ValueError("times must be at least 1, or None for every connect")
        self._refusal, self._refusals_left = status, times or math.inf

    def accept_again(self) -> None:
        self._refusal, self._refusals_left = 0, 0

    def draw_refusal(self) -> int | None:
        if self._refusals_left <= 0:
            return None
        self._refusals_left -= 1
        return self._refusal

    def expire_tokens(self) -> None:
        self._token_prefix = secrets.token_bytes(8)

    def position_of(self, token: bytes) -> int | None:
        """None for a token that is unknown or has lapsed."""
        position = int.from_bytes(token[-8:])
        known = token[:-8] == self._token_prefix and position <= len(self._market.history.arrivals)
        return position if known else None

    async def next_response(self, stream: Stream) -> tuple[bytes, list[Execution]] | None:
        """Wait for a token and its executions, of which a heartbeat has none. None once the stream ends."""
        while stream.status is None:
            self._market.expire_due()
            stream.wake.clear()
            now, wait = time.monotonic(), math.inf
            if not stream.muted:
                batch = self._take(stream, now)
                heartbeat = self._heartbeat_due(stream)
                if batch or heartbeat <= now:
                    stream.last_sent = now
                    stream.caught_up |= not batch
                    return self._token_prefix + stream.position.to_bytes(8), batch
                wait = min(heartbeat - now, self._execution_due(stream) - now, self._until_expiry())
            with suppress(TimeoutError):
                async with asyncio.timeout(None if wait == math.inf else wait):
                    await stream.wake.wait()
        return None

    def _take(self, stream: Stream, now: float) -> list[Execution]:
        arrivals, start = self._market.history.arrivals, stream.position
        batch: list[Execution] = []
        while len(batch) < _BATCH and self._execution_due(stream) <= now:
            if self._carries(stream, stream.position):
                batch.append(arrivals[stream.position][1])
            stream.position += 1
        repeats = self._market.settings.stream_duplicates
        if batch and repeats and self._chance.random() < repeats:
            earlier = range(max(start - _REPEATED, 0), start)
            return [arrivals[place][1] for place in earlier if self._carries(stream, place)] + batch
        return batch

    def _carries(self, stream: Stream, place: int) -> bool:
        market = self._market
        execution = market.history.arrivals[place][1]
        if stream.symbols and execution.order.instrument.symbol not in stream.symbols:
            return False
        if place >= stream.backlog_end:
            return True
        oldest = max(market.clock.now() - market.settings.execution_retention_days * DAY, stream.since or 0)
        return execution.serial > market.history.wiped_through and execution.time >= oldest

    def _execution_due(self, stream: Stream) -> float:
        arrivals = self._market.history.arrivals
        if stream.position == len(arrivals):
            return math.inf
        return arrivals[stream.position][0] + self._market.settings.stream_lag

    def _heartbeat_due(self, stream: Stream) -> float:
        every = self._market.settings.heartbeat_seconds
        if every is None or stream.position < stream.backlog_end:
            return math.inf
        return stream.last_sent + every if stream.caught_up else 0

    def _until_expiry(self) -> float:
        due = self._market.next_expiry
        return math.inf if due is None else (due - self._market.clock.now()) / SECOND


def _check_status(status: int) -> None:
    if type(status) is not int or not 0 <= status <= _LAST_STATUS:
        raise ValueError(f"status must be a gRPC status number, 0 to {_LAST_STATUS}")
