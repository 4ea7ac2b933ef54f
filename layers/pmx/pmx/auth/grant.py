"""The token request: a signed assertion goes in, an access token comes out."""

from __future__ import annotations

import base64
import json
import uuid
from urllib.parse import urlencode

import msgspec

from pmx.auth.settings import Settings
from pmx.auth.signing import SigningKey
from pmx.auth.token import Token, read_scopes
from pmx.clock import Clock, backoff
from pmx.errors import NotSent, OutcomeUnknown, TokenRefused, TokenUnavailable
from pmx.http import Host, Reply
from pmx.metrics import Metric, count

BACKDATE = 5
ASSERTION_LIFE = 60
ATTEMPTS = 3
TIMEOUT = 5.0
# The shorter of the two lifetimes that the exchange has documented.
DEFAULT_EXPIRES_IN = 180

_ADVICE = {
    "invalid_client": (
        "The key is not the one registered for this client id, or both belong to another environment. "
        "Check ClientId and Environment, and that the exchange has registered this key's public half."
    ),
    "invalid_client_assertion": (
        "The assertion was not accepted. Check this machine's clock and the auth URL; `pmx doctor` "
        "tries the other known forms of the request (audience, key id, encoding)."
    ),
}
_OTHER_ADVICE = "Check ClientId, Environment and any URL override, or run `pmx doctor`."


def request_token(settings: Settings, key: SigningKey, clock: Clock) -> Token:
    """Raises TokenRefused if the answer is no, and TokenUnavailable if there was no answer."""
    host = Host(settings.token_url, clock)
    attempt = 0
    try:
        while True:
            try:
                return _ask(host, settings, key, clock)
            except (NotSent, OutcomeUnknown) as error:
                asked = error.retry_after if isinstance(error, NotSent) else 0.0
                wait = asked or backoff(attempt, 0.4, 2.0)
                attempt += 1
                if attempt == ATTEMPTS or wait > min(TIMEOUT, clock.left() - TIMEOUT):
                    raise TokenUnavailable(f"No token: {error}", retry_after=wait) from error
                clock.sleep(wait)
    finally:
        host.close()


def _ask(host: Host, settings: Settings, key: SigningKey, clock: Clock) -> Token:
    fields = {
        "client_id": settings.client_id,
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        "client_assertion": _sign_assertion(settings, key, clock.now()),
        "audience": settings.api_url,
        "grant_type": "client_credentials",
    }
    if settings.token_encoding == "form":
        content_type, body = "application/x-www-form-urlencoded", urlencode(fields)
    else:
        content_type, body = "application/json", json.dumps(fields)
    asked_at = clock.now()
    count(Metric.TOKEN_REQUESTS)
    reply = host.request("POST", "", {"Content-Type": content_type}, body.encode(), TIMEOUT)
    if reply.status != 200:
        raise _failure(reply, settings, fields["client_assertion"], clock.now())
    answer = reply.json() or {}
    try:
        value, life = answer["access_token"], float(answer.get("expires_in") or DEFAULT_EXPIRES_IN)
        if value.isascii() and value.isprintable() and value:
            return Token(value, asked_at, asked_at + life, read_scopes(value))
    except (KeyError, ValueError, TypeError, AttributeError):
        pass
    raise NotSent(f"{settings.token_url} answered without an access token. Check the auth URL.")


def _sign_assertion(settings: Settings, key: SigningKey, now: float) -> str:
    claims = {
        "iss": settings.client_id,
        "sub": settings.client_id,
        "aud": settings.audience_of_assertion,
        "iat": int(now) - BACKDATE,
        "exp": int(now) + ASSERTION_LIFE,
        "jti": str(uuid.uuid4()),
    }
    key_id = key.thumbprint() if settings.key_id == "thumbprint" else settings.key_id
    header = {"alg": "RS256", **({"kid": key_id} if key_id else {}), "typ": "JWT"}
    message = b".".join(_base64url(msgspec.json.encode(part)) for part in (header, claims))
    return (message + b"." + _base64url(key.sign(message))).decode()


def _base64url(raw: bytes) -> bytes:
    return base64.urlsafe_b64encode(raw).rstrip(b"=")


def _failure(reply: Reply, settings: Settings, assertion: str, now: float) -> Exception:
    if reply.status == 429:
        return NotSent(
            "Auth0 is rate limiting token requests (429). Wait, and make sure that everything using "
            "this client id caches its token; if it goes on, ask the exchange about the quota.",
            retry_after=reply.retry_after(now) or 1.0,
        )
    if reply.status >= 500:
        return NotSent(f"{settings.token_url} answered {reply.status}. Try again shortly.")
    answer = reply.json() or {}
    error = str(answer.get("error") or f"HTTP {reply.status}")
    words = f"{error}: {answer['error_description']}" if answer.get("error_description") else error
    advice = _ADVICE.get(error, _OTHER_ADVICE)
    if fault := clock_fault(reply.clock_skew(now) or 0):
        advice = f"This machine's clock is {fault} If that is not it: {advice}"
    return TokenRefused(
        f"{settings.token_url} refused client {settings.client_id} "
        f"({words.replace(assertion, '<assertion>')[:200]}). {advice}",
        error=error,
    )


def clock_fault(skew: float) -> str | None:
    if abs(skew) <= BACKDATE:
        return None
    way = "ahead of" if skew > 0 else "behind"
    return f"{abs(skew):.0f} s {way} the exchange, which spoils assertions. Turn on NTP."
