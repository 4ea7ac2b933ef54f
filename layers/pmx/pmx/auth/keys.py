"""Reading an RSA private key out of whatever it was stored as. No message here quotes the key."""

from __future__ import annotations

import base64
import binascii
import codecs
import functools
import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pmx.auth.signing import SigningKey
from pmx.errors import PrivateKeyError

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey

MIN_BITS = 2048
_PEM = re.compile(r"-+\s*BEGIN\s+([A-Z0-9\s]+?)\s*-+(.*?)-+\s*END\s", re.DOTALL)
_ESCAPED_SPACE = re.compile(r"\\+[nrt]")
_SHORTEST_KEY = 40  # Bytes of DER; an Ed25519 key has 48.
_DER_SEQUENCE = b"\x30"

_EMPTY = "holds no private key yet. Run `pmx keys generate`, or `pmx keys import FILE` if you have one."
_ENCRYPTED = "is encrypted with a passphrase. Decrypt it first: openssl pkey -in KEY.pem -out PLAIN.pem"
_PUBLIC = "is a public key or a certificate. The exchange gets that half; store the private key here."
_NOT_RSA = "is not an RSA key, and the exchange accepts RS256 only. Make one with `pmx keys generate`."
_DAMAGED = "is cut short or damaged. Store the whole file again, from its BEGIN line to its END line."
_SSH_ENCRYPTED = "is encrypted with a passphrase. Decrypt a copy first: ssh-keygen -p -N '' -f COPY"
_UNRECOGNISED = "is not a private key. Store the contents of the PEM file (not its name), or import it."


class PrivateKey(SigningKey):
    """An RSA key. Checking one costs up to 0.3 s of CPU, so that waits until it has to sign."""

    def __init__(self, stored: bytes | str, origin: str = "The key") -> None:
        self._origin = origin
        try:
            self.der = _find_der(stored.encode() if isinstance(stored, str) else stored)
        except _Unusable as problem:
            raise PrivateKeyError(f"{origin} {problem}") from None

    def __repr__(self) -> str:
        return f"PrivateKey({self._origin!r})"

    @functools.cached_property
    def rsa(self) -> RSAPrivateKey:
        try:
            return _load(self.der)
        except _Unusable as problem:
            raise PrivateKeyError(f"{self._origin} {problem}") from None

    def private_pem(self) -> str:
        from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

        return self.rsa.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()

    @property
    def identity(self) -> bytes:
        return self.der

    def public_key(self) -> RSAPublicKey:
        return self.rsa.public_key()

    def sign(self, message: bytes) -> bytes:
        from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
        from cryptography.hazmat.primitives.hashes import SHA256

        return self.rsa.sign(message, PKCS1v15(), SHA256())

    def sealing_secret(self, nonce: bytes) -> bytes:
        return self.der


class _Unusable(Exception):
    """Completes the sentence "The key ..."."""


def _find_der(stored: bytes) -> bytes:
    if stored.startswith(_DER_SEQUENCE) and not stored.isascii() and len(stored) >= _SHORTEST_KEY:
        return stored
    text = _decode(stored).strip().strip("'")
    if text.startswith(("{", "[", '"')):
        try:
            return _from_json(json.loads(text, strict=False))
        except ValueError:
            text = text.strip('"')
    text = re.sub("[\u2010-\u2015\u2212]", "-", _ESCAPED_SPACE.sub("\n", text).replace("\\/", "/"))
    if re.search(r"-\s*BEGIN\s", text):
        return _from_pem(text)
    if text.startswith(("ssh-", "ecdsa-")):
        raise _Unusable(_PUBLIC)
    if len(text) < _SHORTEST_KEY and not re.search(r"[/\\]|\.(pem|key)$", text):
        raise _Unusable(_EMPTY)
    return _find_der(_from_base64(text, _UNRECOGNISED))


def _decode(stored: bytes) -> str:
    if stored.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return stored.decode("utf-32", errors="replace")
    if stored.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return stored.decode("utf-16", errors="replace")
    # Dropping NULs also reads UTF-16 that has no byte-order mark, since a key is ASCII.
    return re.sub("[\0\x1a\ufeff\u200b]", "", stored.decode("utf-8", errors="replace"))


def _from_pem(text: str) -> bytes:
    blocks = [(" ".join(label.split()), body) for label, body in _PEM.findall(text + "\n")]
    private = [(label, body) for label, body in blocks if label.endswith("PRIVATE KEY")]
    if not private:
        raise _Unusable(_PUBLIC if blocks and "PRIVATE" not in text else _DAMAGED)
    if len(private) > 1:
        raise _Unusable("holds more than one private key. Keep only the one registered with the exchange.")
    label, body = private[0]
    if label.startswith("ENCRYPTED") or "Proc-Type" in body:
        raise _Unusable(_ENCRYPTED)
    stored = _from_base64(body, _DAMAGED)
    return _from_openssh(stored) if label.startswith("OPENSSH") else stored


def _from_openssh(stored: bytes) -> bytes:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization as s

    if not stored.startswith(b"openssh-key-v1\0\0\0\0\x04none"):  # The cipher's name comes first.
        raise _Unusable(_SSH_ENCRYPTED if stored.startswith(b"openssh-key-v1\0") else _DAMAGED)
    label = b"OPENSSH PRIVATE KEY-----\n"
    text = b"-----BEGIN " + label + base64.encodebytes(stored) + b"-----END " + label
    try:
        key = s.load_ssh_private_key(text, password=None)
    except UnsupportedAlgorithm:
        raise _Unusable(_NOT_RSA) from None
    except ValueError:
        raise _Unusable(_DAMAGED) from None
    return key.private_bytes(s.Encoding.DER, s.PrivateFormat.PKCS8, s.NoEncryption())


def _from_base64(text: str, otherwise: str) -> bytes:
    packed = "".join(text.split()).rstrip("=")
    try:
        decoded = base64.b64decode(packed + "=" * (-len(packed) % 4), altchars=b"-_", validate=True)
    except (binascii.Error, ValueError):
        raise _Unusable(otherwise) from None
    if len(decoded) < _SHORTEST_KEY:
        raise _Unusable(otherwise)
    return decoded


def _from_json(document: Any) -> bytes:
    if isinstance(document, dict) and "kty" in document:
        return _from_jwk(document)
    if isinstance(document, list) and all(isinstance(line, str) for line in document):
        return _find_der("\n".join(document).encode())
    found: dict[bytes, None] = {}
    problems = []
    for text in _strings(document):
        try:
            found[_find_der(text.encode())] = None
        except _Unusable as problem:
            problems.append(str(problem))
    keys = [der for der in found if len(found) == 1 or not _is_public(der)]
    if len(keys) == 1:
        return keys[0]
    if keys:
        raise _Unusable("is JSON with more than one private key. Keep only the one that is registered.")
    telling = [problem for problem in problems if problem not in (_EMPTY, _UNRECOGNISED)]
    raise _Unusable(telling[0] if telling else _EMPTY)


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _from_jwk(jwk: dict[str, Any]) -> bytes:
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
    from jwt import PyJWK, PyJWTError

    if jwk["kty"] != "RSA":
        raise _Unusable(_NOT_RSA)
    if "d" not in jwk:
        raise _Unusable(_PUBLIC)
    try:
        return bytes(PyJWK(jwk).key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
    except (PyJWTError, ValueError):
        raise _Unusable(_DAMAGED) from None


def _is_public(der: bytes) -> bool:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.serialization import load_der_public_key

    try:
        load_der_public_key(der)
    except (ValueError, UnsupportedAlgorithm):
        return False
    return True


def _load(der: bytes) -> RSAPrivateKey:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
    from cryptography.hazmat.primitives.serialization import load_der_private_key

    try:
        key = load_der_private_key(der, password=None)
    except TypeError:
        raise _Unusable(_ENCRYPTED) from None
    except UnsupportedAlgorithm:
        raise _Unusable(_NOT_RSA) from None
    except ValueError:
        raise _Unusable(_PUBLIC if _is_public(der) else _DAMAGED) from None
    if not isinstance(key, RSAPrivateKey):
        raise _Unusable(_NOT_RSA)
    if key.key_size < MIN_BITS:
        raise _Unusable(
            f"is too short: {key.key_size} bits, and {MIN_BITS} is the least. Run `pmx keys generate`."
        )
    return key
