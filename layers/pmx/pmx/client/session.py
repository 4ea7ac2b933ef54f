"""`requests`, for the exchange's endpoints that `pmx.exchange` does not cover."""

from __future__ import annotations

from typing import Any
from urllib.parse import urlsplit

import requests

from pmx.errors import Denied
from pmx.exchange import Exchange

TIMEOUT = 15.0


class ExchangeSession(requests.Session):
    """Takes a path or a URL. Each call carries the stack's token, and waits for its rate slot."""

    def __init__(self, exchange: Exchange) -> None:
        super().__init__()
        self.auth = exchange.tokens
        self._exchange = exchange
        self._base = exchange.tokens.settings.api_url

    def prepare_request(self, request: requests.Request) -> requests.PreparedRequest:
        url = str(request.url)
        request.url = url = self._base + url if url.startswith("/") else url
        if not url.startswith(f"{self._base}/"):
            raise Denied(f"This session carries a token that can trade, so it calls only {self._base}/.")
        self._exchange.wait_for_slot(urlsplit(url.removeprefix(self._base)).path)
        return super().prepare_request(request)

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        options["timeout"] = options.get("timeout") or TIMEOUT
        return super().send(request, **options)
