"""The certificate that a sandbox serves: the user's own, or one made for this run."""

import ipaddress
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

File = str | Path


class Certificate(NamedTuple):
    chain: Path
    key: Path
    trust: Path
    """What a client is given to verify the server with."""


@contextmanager
def certificate(tls: bool, chain: File | None, key: File | None) -> Iterator[Certificate | None]:
    """None for plain HTTP. Generated files are deleted on the way out."""
    if chain:
        yield _given(Path(chain), Path(key or chain))
    elif key:
        raise ValueError("a TLS key needs its certificate too")
    elif tls:
        with tempfile.TemporaryDirectory(prefix="pmx-sandbox-") as folder:
            yield _generated(Path(folder))
    else:
        yield None


def _given(chain: Path, key: Path) -> Certificate:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(chain, key, password="")
    except OSError as error:
        raise ValueError(
            f"cannot serve TLS with {chain} and {key} ({error}); "
            "give a PEM certificate and its unencrypted key"
        ) from None
    return Certificate(chain, key, chain)


def _generated(folder: Path) -> Certificate:
    """Some clients refuse a self-signed server. The authority's key is not kept, so it signs only this."""
    authority, server = ec.generate_private_key(ec.SECP256R1()), ec.generate_private_key(ec.SECP256R1())
    files = Certificate(folder / "server.pem", folder / "server.key", folder / "ca.pem")
    now, pem = datetime.now(UTC), serialization.Encoding.PEM

    def issue(name: str, key: ec.EllipticCurvePrivateKey, *extensions: x509.ExtensionType) -> bytes:
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "pmx sandbox authority")]),
            subject_name=x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(days=1),
            not_valid_after=now + timedelta(days=365),
        )
        for extension in (
            x509.BasicConstraints(ca=key is authority, path_length=None),
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()),
            *extensions,
        ):
            critical = isinstance(extension, x509.BasicConstraints | x509.KeyUsage)
            builder = builder.add_extension(extension, critical)
        return builder.sign(authority, hashes.SHA256()).public_bytes(pem)

    signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    serves = x509.SubjectAlternativeName(hosts), x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
    files.trust.write_bytes(issue("pmx sandbox authority", authority, signs_certificates))
    files.chain.write_bytes(issue("localhost", server, *serves))
    files.key.write_bytes(
        server.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return files
