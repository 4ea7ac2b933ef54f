"""The copy of a token that all running functions share."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable
from typing import Protocol

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from pmx.auth.settings import Settings
from pmx.auth.signing import SigningKey
from pmx.auth.token import Token
from pmx.clock import Clock, backoff
from pmx.errors import PrivateKeyError, StoreError, TokenUnavailable

log = logging.getLogger(__name__)

LEASE_SECONDS = 8.0
_NONCE_BYTES = 12
_CANNOT_SHARE = (StoreError, PrivateKeyError, TokenUnavailable)


class SharedCache(Protocol):
    """Storage that many processes see. Any method may raise StoreError."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes, expires_at: float) -> None: ...

    def discard(self, key: str, value: bytes) -> None:
        """Remove the key, unless someone has already put a different value there."""

    def lease(self, key: str, seconds: float) -> bool:
        """True for one caller only, until it releases the key or `seconds` pass."""

    def release(self, key: str) -> None: ...


class SharedToken:
    """A token can move money for a day, so it is stored sealed: reading it takes the use of the key."""

    def __init__(self, cache: SharedCache, settings: Settings, key: SigningKey, clock: Clock) -> None:
        self._purpose = f"pmx token 1|{settings.client_id}|{settings.token_url}|{settings.api_url}".encode()
        self._slot = f"token#{hashlib.sha256(self._derive(key.identity)).hexdigest()[:32]}"
        # A secret can cost a call to KMS, and a process that waits reads the same stale token many times.
        self._secret = functools.lru_cache(maxsize=1)(key.sealing_secret)
        self._cache = cache
        self._clock = clock

    def get_or_request(self, request: Callable[[], Token], unwanted: str | None) -> Token:
        """The shared token; or, for the one caller that wins the lease, a new one."""
        try:
            token = self._wait_for_token_or_lease(unwanted)
        except StoreError as error:
            log.warning("The token cache failed, so this process asks for its own token: %s", error)
            return request()
        if token is not None:
            return token
        try:
            # The last holder may have stored a token between our read and our lease.
            with contextlib.suppress(StoreError):
                token = self._read(unwanted)
            if token is None:
                token = request()
                with contextlib.suppress(*_CANNOT_SHARE):
                    self._cache.put(self._slot, self._seal(token), token.expires_at)
            return token
        finally:
            with contextlib.suppress(StoreError):
                self._cache.release(self._slot)

    def drop(self, value: str) -> None:
        with contextlib.suppress(*_CANNOT_SHARE):
            sealed = self._cache.get(self._slot)
            if sealed and (token := self._open(sealed)) and token.value == value:
                self._cache.discard(self._slot, sealed)

    def _wait_for_token_or_lease(self, unwanted: str | None) -> Token | None:
        attempt = 0
        while (token := self._read(unwanted)) is None and not self._cache.lease(self._slot, LEASE_SECONDS):
            if self._clock.left() < 2:
                raise TokenUnavailable("Another function is still asking for the token. Try again.")
            self._clock.sleep(backoff(attempt, 0.1, 0.5))
            attempt += 1
        return token

    def _read(self, unwanted: str | None) -> Token | None:
        token = self._open(self._cache.get(self._slot) or b"")
        return token if token and token.value != unwanted and token.is_fresh(self._clock.now()) else None

    def _derive(self, secret: bytes) -> bytes:
        return HKDF(SHA256(), length=32, salt=None, info=self._purpose).derive(secret)

    def _cipher(self, nonce: bytes) -> AESGCM:
        return AESGCM(self._derive(self._secret(nonce)))

    def _seal(self, token: Token) -> bytes:
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher(nonce).encrypt(nonce, msgspec.json.encode(token), None)

    def _open(self, sealed: bytes) -> Token | None:
        nonce, body = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
        if not body:
            return None
        cipher = self._cipher(nonce)
        try:
            opened = cipher.decrypt(nonce, body, None)
            return msgspec.json.decode(opened, type=Token)
        except (InvalidTag, ValueError, msgspec.DecodeError):
            return None
