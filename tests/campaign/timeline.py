"""One time for every simulated process and for the market: real time plus all that has been skipped."""

import threading
import time
from unittest import mock

from pmx.auth import grant
from pmx.clock import Clock


class Timeline(Clock):
    def __init__(self, control):
        self._control = control
        self._skipped = self._market_skipped = 0.0
        self._lock = threading.Lock()

    def now(self):
        return time.time() + self._skipped

    def sleep(self, seconds):
        self.skip_to(self.now() + seconds)

    def skip_to(self, moment):
        with self._lock:
            self._skipped = max(self._skipped, moment - time.time())

    def bring_market_along(self, within=0.0):
        with self._lock:
            if (behind := self._skipped - self._market_skipped) > within:
                self._control.advance(behind)
                self._market_skipped = self._skipped

    def real_time_assertions(self):
        """The sandbox checks an assertion's dates by real time, so they are moved back to it."""
        sign = grant._sign_assertion
        return mock.patch.object(
            grant, "_sign_assertion", lambda settings, key, _: sign(settings, key, time.time())
        )
