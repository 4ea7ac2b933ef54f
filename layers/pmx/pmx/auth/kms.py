"""A key that never leaves AWS KMS."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from pmx import aws
from pmx.auth.signing import SigningKey
from pmx.errors import PmxError, PrivateKeyError, TokenUnavailable

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

ALGORITHM = "RSASSA_PKCS1_V1_5_SHA_256"
# An alias is refused: it can be pointed at another key, and a policy's Resource cannot name it.
_KEY_ARN = re.compile(r"arn:aws[a-z-]*:kms:(?P<region>[a-z0-9-]+):[0-9]{12}:key/[A-Za-z0-9-]+")
# What a JWT signs is base64url and a dot. With spaces and no dot, a seal and an assertion can never
# be the same message, whatever nonce is found in the table.
_SEAL = b"pmx token seal 1 "

_WRONG_KIND = "It must be an RSA key for SIGN_VERIFY. Make one with `pmx keys create-kms`."
_CREDENTIALS = "Check the AWS credentials and profile."
_ADVICE = {
    "NotFoundException": "There is no such key. Check SigningKeyArn (PMX_SIGNING_KEY_ARN).",
    "DisabledException": "It is disabled. Enable it with `aws kms enable-key`.",
    "KMSInvalidStateException": (
        "It is probably waiting to be deleted. Run `aws kms cancel-key-deletion`, then `aws kms enable-key`."
    ),
    "InvalidKeyUsageException": _WRONG_KIND,
    "UnsupportedOperationException": _WRONG_KIND,
    "MissingDependencyException": "Credentials from `aws login` need: pip install 'botocore[crt]'",
    "NoCredentialsError": _CREDENTIALS,
    "ProfileNotFound": _CREDENTIALS,
    "UnrecognizedClientException": _CREDENTIALS,
    "ExpiredTokenException": _CREDENTIALS,
}


class KmsKey(SigningKey):
    """An RSA key in KMS, by its ARN. It is its own KeySource, since what an ARN names never changes."""

    def __init__(self, arn: str, client: Any = None) -> None:
        if not (parts := _KEY_ARN.fullmatch(arn)):
            raise PrivateKeyError(  # It does not quote the value, which might be a pasted key.
                "SigningKeyArn (PMX_SIGNING_KEY_ARN) must be a key's whole ARN, not an alias or an id: "
                "arn:aws:kms:<region>:<account>:key/<id>."
            )
        self.arn = arn
        self._region = parts["region"]
        self._client = client
        self._public_key: RSAPublicKey | None = None

    def __repr__(self) -> str:
        return f"KmsKey({self.arn!r})"

    def current(self) -> KmsKey:
        return self

    def previous(self) -> None:
        return None

    @property
    def identity(self) -> bytes:
        return self.arn.encode()

    def public_key(self) -> RSAPublicKey:
        from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
        from cryptography.hazmat.primitives.serialization import load_der_public_key

        if self._public_key is None:
            answer = self._call("get_public_key")
            signs = ALGORITHM in answer.get("SigningAlgorithms", ())
            key = load_der_public_key(answer["PublicKey"]) if signs else None
            if not isinstance(key, RSAPublicKey):
                raise PrivateKeyError(f"Cannot use the KMS key {self.arn}. {_WRONG_KIND}")
            self._public_key = key
        return self._public_key

    def sign(self, message: bytes) -> bytes:
        answer = self._call("sign", Message=message, MessageType="RAW", SigningAlgorithm=ALGORITHM)
        return bytes(answer["Signature"])

    def sealing_secret(self, nonce: bytes) -> bytes:
        """This algorithm always gives a message the same signature, which is never stored or sent.

        Each token has its own, so whoever loses kms:Sign cannot open the next token.
        """
        return self.sign(_SEAL + nonce.hex().encode())

    def _call(self, operation: str, **arguments: Any) -> Any:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            client = self._client or aws.client("kms", self._region)
            return getattr(client, operation)(KeyId=self.arn, **arguments)
        except (BotoCoreError, ClientError) as error:
            raise self._explain(aws.error_code(error)) from error

    def _explain(self, code: str) -> PmxError:
        problem = f"Cannot use the KMS key {self.arn} ({code})."
        if code.startswith("AccessDenied"):
            # A deployment changes the policy and the functions seconds apart. Orders wait that out.
            return TokenUnavailable(
                f"{problem} The caller's policy and the key's own must allow kms:Sign and kms:GetPublicKey. "
                "If that was only just granted, try again."
            )
        if code == "NotFoundException" and self._client and self._client.meta.region_name != self._region:
            return PrivateKeyError(f"{problem} Use a key in {self._client.meta.region_name}, with the stack.")
        if advice := _ADVICE.get(code):
            return PrivateKeyError(f"{problem} {advice}")
        return TokenUnavailable(f"{problem} Try again.")
