import base64
import json

import pytest
from cryptography.hazmat.primitives import serialization as s
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from joserfc.jwk import RSAKey

from pmx.auth import FileKey, PrivateKey, SecretKey
from pmx.errors import PrivateKeyError

PLAIN = s.NoEncryption()
LOCKED = s.BestAvailableEncryption(b"passphrase")


def pem(key, form=s.PrivateFormat.PKCS8, encryption=PLAIN):
    return key.private_bytes(s.Encoding.PEM, form, encryption).decode()


def openssh_with_cipher(key, cipher):
    """Really encrypting one needs bcrypt, and the name of the cipher is all that is read."""
    first, *body, last = pem(key.rsa, s.PrivateFormat.OpenSSH).splitlines()
    named = base64.b64decode("".join(body)).replace(b"\0\0\0\x04none", cipher, 1)
    return "\n".join([first, base64.encodebytes(named).decode(), last])


USABLE = {
    "pkcs8": lambda k: k.private_pem(),
    "pkcs1": lambda k: pem(k.rsa, s.PrivateFormat.TraditionalOpenSSL),
    "openssh": lambda k: pem(k.rsa, s.PrivateFormat.OpenSSH),
    "openssh on one line": lambda k: pem(k.rsa, s.PrivateFormat.OpenSSH).replace("\n", " "),
    "spaces": lambda k: k.private_pem().replace("\n", " "),
    "one line": lambda k: k.private_pem().replace("\n", ""),
    "literal newline": lambda k: k.private_pem().replace("\n", "\\n"),
    "escaped twice": lambda k: k.private_pem().replace("\n", "\\\\r\\\\n"),
    "quoted": lambda k: f"'{k.private_pem()}'",
    "json string": lambda k: json.dumps(k.private_pem()),
    "json object": lambda k: json.dumps({"client_id": "abc", "private_key": k.private_pem()}),
    "json with both halves": lambda k: json.dumps(
        {"public": k.public_pem(), "key": {"pem": k.private_pem()}}
    ),
    "json with base64": lambda k: json.dumps({"key": base64.b64encode(k.private_pem().encode()).decode()}),
    "base64": lambda k: base64.encodebytes(k.private_pem().encode()),
    "body only": lambda k: "".join(k.private_pem().splitlines()[1:-1]),
    "der": lambda k: k.der,
    "jwk": lambda k: json.dumps(RSAKey.import_key(k.private_pem()).as_dict(private=True)),
    "notepad": lambda k: k.private_pem().replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": lambda k: k.private_pem().replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda k: k.private_pem().encode("utf-16-le"),
    "indented after its public half": lambda k: (k.public_pem() + k.private_pem()).replace("\n", "\n    "),
    "env line": lambda k: 'KEY="' + k.private_pem().replace("\n", "\\n") + '"',
}
UNUSABLE = {
    "encrypted pkcs8": (lambda k: pem(k.rsa, encryption=LOCKED), "passphrase"),
    "encrypted pkcs1": (lambda k: pem(k.rsa, s.PrivateFormat.TraditionalOpenSSL, LOCKED), "passphrase"),
    "public": (lambda k: k.public_pem(), "public key"),
    "public in json": (lambda k: json.dumps({"key": k.public_pem()}), "public key"),
    "elliptic": (lambda k: pem(ec.generate_private_key(ec.SECP256R1())), "not an RSA key"),
    "ed25519": (lambda k: pem(ed25519.Ed25519PrivateKey.generate()), "not an RSA key"),
    "short": (lambda k: pem(rsa.generate_private_key(65537, 1024)), "1024 bits"),
    "openssh ed25519": (
        lambda k: pem(ed25519.Ed25519PrivateKey.generate(), s.PrivateFormat.OpenSSH),
        "not an RSA",
    ),
    "openssh encrypted": (lambda k: openssh_with_cipher(k, b"\0\0\0\x0aaes256-ctr"), "passphrase"),
    "cut short": (lambda k: k.private_pem()[:900], "cut short"),
    "line lost": (lambda k: k.private_pem().replace(k.private_pem().splitlines()[5], ""), "damaged"),
    "empty": (lambda k: "", "no private key yet"),
    "placeholder": (lambda k: "REPLACE_ME", "no private key yet"),
    "empty json": (lambda k: '{"private_key": ""}', "no private key yet"),
    "a path": (lambda k: "/keys/exchange.pem", "not its name"),
}


@pytest.mark.parametrize("form", USABLE)
def test_key_is_read_as_people_store_it(key, form):
    assert PrivateKey(USABLE[form](key)).public_pem() == key.public_pem()


@pytest.mark.parametrize("form", UNUSABLE)
def test_unusable_key_names_the_cause_and_never_the_key(key, form):
    store, cause = UNUSABLE[form]
    stored = store(key)
    with pytest.raises(PrivateKeyError, match=cause) as raised:
        PrivateKey(stored).public_pem()
    assert not any(line in str(raised.value) for line in stored.splitlines() if len(line) > 40)


def test_thumbprint_is_rfc_7638(key):
    assert key.thumbprint() == RSAKey.import_key(key.public_pem()).thumbprint()


def test_key_pasted_where_its_path_belongs_is_not_echoed(key):
    with pytest.raises(PrivateKeyError, match="looks like a key") as raised:
        FileKey(key.private_pem()).current()
    assert "BEGIN" not in str(raised.value)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(PrivateKeyError, match=r"absent\.pem: No such file"):
        FileKey(tmp_path / "absent.pem").current()


def test_binary_secret_is_read(aws, key):
    secrets = aws("secretsmanager")
    arn = secrets.create_secret(Name="binary-key", SecretBinary=key.der)["ARN"]
    assert SecretKey(arn, secrets).current().public_pem() == key.public_pem()


def test_secret_with_no_value_says_how_to_fill_it(aws):
    secrets = aws("secretsmanager")
    with pytest.raises(PrivateKeyError, match="pmx keys generate"):
        SecretKey(secrets.create_secret(Name="unfilled")["ARN"], secrets).current()
