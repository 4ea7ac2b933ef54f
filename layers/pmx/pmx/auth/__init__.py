"""Access tokens by Private Key JWT.

tokens = TokenProvider.from_env()
requests.get(url, auth=tokens)
stub.Call(request, metadata=tokens.grpc_metadata())
"""

from pmx.auth.key_sources import FileKey, KeySource, SecretKey
from pmx.auth.keys import PrivateKey
from pmx.auth.kms import KmsKey
from pmx.auth.provider import TokenProvider
from pmx.auth.settings import ENVIRONMENTS, Settings
from pmx.auth.shared import SharedCache
from pmx.auth.signing import SigningKey
from pmx.auth.token import Token

__all__ = [
    "ENVIRONMENTS",
    "FileKey",
    "KeySource",
    "KmsKey",
    "PrivateKey",
    "SecretKey",
    "Settings",
    "SharedCache",
    "SigningKey",
    "Token",
    "TokenProvider",
]
