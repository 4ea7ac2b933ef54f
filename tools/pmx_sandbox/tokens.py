"""The Auth0 side: Private Key JWT assertions in, access tokens out."""

import hashlib
import json
import secrets
import time
from typing import NamedTuple
from urllib.parse import parse_qsl

from joserfc import jws, jwt
from joserfc.errors import BadSignatureError, JoseError
from joserfc.jwk import OctKey, RSAKey

from pmx_sandbox.defaults import CLIENT_ID
from pmx_sandbox.refusal import Refusal
from pmx_sandbox.settings import Settings
from pmx_sandbox.wire import Json

TOKEN_PATH = "/oauth/token"

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_LONGEST_ASSERTION = 300
_CLOCK_SKEW = 5
_ENCODINGS = {"documented": "application/json", "field_report": "application/x-www-form-urlencoded"}


class TokenRefusal(Refusal):
    def __init__(self, status: int, error: str, description: str) -> None:
        super().__init__(status, description)
        self.error = error

    def body(self) -> Json:
        return {"error": self.error, "error_description": str(self)}


class Grant(NamedTuple):
    scopes: frozenset[str]
    expires: int


class Issuer:
    def __init__(self, port: int, scheme: str = "http") -> None:
        self._bases = (f"{scheme}://127.0.0.1:{port}", f"{scheme}://localhost:{port}")
        self._signing_key = OctKey.generate_key(256)
        self._keys: dict[str, RSAKey] = {}
        self._used_jtis: set[bytes] = set()
        self._grants: dict[bytes, Grant] = {}

    def register_key(self, public_pem: str) -> str:
        if "PRIVATE KEY" in public_pem:
            raise ValueError("this is a private key; register its public half")
        try:
            key = RSAKey.import_key(public_pem)
            key_id = key.thumbprint()
        except (JoseError, ValueError, TypeError, AttributeError):
            raise ValueError("this is not an RSA public key in PEM form") from None
        self._keys[key_id] = key
        return key_id

    def remove_key(self, key_id: str) -> None:
        if self._keys.pop(key_id, None) is None:
            raise ValueError(f"no key {key_id!r} is registered")

    def revoke_tokens(self) -> None:
        self._grants.clear()

    def scopes_of(self, authorization: str) -> frozenset[str]:
        scheme, _, token = authorization.partition(" ")
        grant = self._grants.get(_digest(token)) if scheme.lower() == "bearer" else None
        if grant is None:
            raise Refusal(401, "unauthenticated: missing or invalid token")
        if grant.expires <= time.time():
            raise Refusal(401, "unauthenticated: token is expired")
        return grant.scopes

    def issue(self, content_type: str, body: bytes, settings: Settings) -> Json:
        request = _read_request(content_type, body, settings.token_form)
        if request.get("grant_type") != "client_credentials":
            raise TokenRefusal(400, "unsupported_grant_type", "grant_type must be client_credentials")
        if request.get("client_assertion_type") != _ASSERTION_TYPE:
            raise TokenRefusal(400, "invalid_request", f"client_assertion_type must be {_ASSERTION_TYPE}")
        if request.get("client_id") != CLIENT_ID:
            raise TokenRefusal(401, "invalid_client", "unknown client")
        claims = self._verified_claims(str(request.get("client_assertion", "")), settings.token_form)
        self._check_claims(claims, settings.token_form)
        if request.get("audience") not in self._bases:
            raise TokenRefusal(403, "access_denied", f"audience must be {self._bases[0]}")
        return self._grant(settings)

    def _verified_claims(self, assertion: str, form: str) -> Json:
        try:
            header = jws.extract_compact(assertion.encode()).headers()
            if header.get("alg") != "RS256":
                raise _bad_assertion("the algorithm must be RS256")
            if form == "field_report" and not header.get("kid"):
                raise _bad_assertion("the kid header is required")
            for key_id, key in self._keys.items():
                if form == "field_report" and header["kid"] != key_id:
                    continue
                try:
                    return dict(jwt.decode(assertion, key, algorithms=["RS256"]).claims)
                except BadSignatureError:
                    continue
        except (JoseError, ValueError, TypeError):
            raise _bad_assertion("the assertion is malformed") from None
        raise TokenRefusal(401, "invalid_client", "the signature matches no registered key")

    def _check_claims(self, claims: Json, form: str) -> None:
        paths = {"documented": [TOKEN_PATH], "field_report": ["/"], "any": [TOKEN_PATH, "/"]}[form]
        audiences = [base + path for base in self._bases for path in paths]
        issued, expires, jti = claims.get("iat", ""), claims.get("exp", ""), claims.get("jti")
        if claims.get("iss") != CLIENT_ID or claims.get("sub") != CLIENT_ID:
            raise _bad_assertion("iss and sub must be the client id")
        if claims.get("aud") not in audiences:
            raise _bad_assertion(f"aud must be {audiences[0]}")
        if not (isinstance(issued, int | float) and isinstance(expires, int | float) and jti):
            raise _bad_assertion("iat, exp and jti are required")
        if expires > issued + _LONGEST_ASSERTION:
            raise _bad_assertion(f"exp must be at most {_LONGEST_ASSERTION} seconds after iat")
        if expires <= time.time():
            raise _bad_assertion("the assertion has expired")
        if issued > time.time() + _CLOCK_SKEW:
            raise _bad_assertion("iat is in the future")
        if _digest(str(jti)) in self._used_jtis:
            raise _bad_assertion("this jti has been used before")
        self._used_jtis.add(_digest(str(jti)))

    def _grant(self, settings: Settings) -> Json:
        now = int(time.time())
        expires = now + settings.token_lifetime
        claims = {
            "iss": f"{self._bases[0]}/",
            "sub": f"{CLIENT_ID}@clients",
            "aud": self._bases[0],
            "iat": now,
            "exp": expires,
            "jti": secrets.token_hex(8),
            "scope": " ".join(settings.scopes),
            "firm_id": "sandbox",
        }
        # Only this process reads the signature, and an RSA key would slow every start.
        token = jwt.encode({"alg": "HS256"}, claims, self._signing_key)
        self._grants[_digest(token)] = Grant(frozenset(settings.scopes), expires)
        return {"access_token": token, "token_type": "Bearer", "expires_in": settings.token_lifetime}


def _read_request(content_type: str, body: bytes, form: str) -> Json:
    encoding = content_type.partition(";")[0].strip().lower()
    accepted = list(_ENCODINGS.values()) if form == "any" else [_ENCODINGS[form]]
    if encoding not in accepted:
        raise TokenRefusal(400, "invalid_request", f"the body must be {' or '.join(accepted)}")
    try:
        return dict(json.loads(body) if encoding == "application/json" else parse_qsl(body.decode()))
    except (ValueError, TypeError):
        raise TokenRefusal(400, "invalid_request", "the body is malformed") from None


def _bad_assertion(description: str) -> TokenRefusal:
    return TokenRefusal(401, "invalid_client_assertion", description)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
