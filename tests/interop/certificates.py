"""Certificates for the tests' own clients and servers."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

PEM = serialization.Encoding.PEM


def load(paths):
    return x509.load_pem_x509_certificate(paths[0].read_bytes()), serialization.load_pem_private_key(
        paths[1].read_bytes(), None
    )


def der(paths):
    return load(paths)[0].public_bytes(serialization.Encoding.DER)


def make(folder, name, uri="urn:test", address="127.0.0.1", issuer=None, is_authority=False, days=1):
    """The paths of a certificate and of its key, both PEM. Without an `issuer` it is signed by itself."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [x509.UniformResourceIdentifier(uri), x509.IPAddress(ipaddress.ip_address(address))]
    signer, signing_key = (load(issuer)[0].subject, load(issuer)[1]) if issuer else (subject, key)
    dates = now - timedelta(2), now + timedelta(days)
    builder = x509.CertificateBuilder(signer, subject, key.public_key(), x509.random_serial_number(), *dates)
    builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    if is_authority:
        builder = builder.add_extension(x509.BasicConstraints(True, None), True)
    paths = folder / f"{name}.pem", folder / f"{name}-key.pem"
    paths[0].write_bytes(builder.sign(signing_key, hashes.SHA256()).public_bytes(PEM))
    paths[1].write_bytes(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return paths


def revocation_list(authority, revoked, days=1):
    (certificate, key), now = load(authority), datetime.now(UTC)
    builder = x509.CertificateRevocationListBuilder(certificate.subject, now - timedelta(2), now + timedelta(days))
    for paths in revoked:
        builder = builder.add_revoked_certificate(
            x509.RevokedCertificateBuilder(load(paths)[0].serial_number, now).build()
        )
    path = authority[0].with_suffix(".crl")
    path.write_bytes(builder.add_extension(x509.CRLNumber(1), False).sign(key, hashes.SHA256()).public_bytes(PEM))
    return path


def names(der):
    extension = x509.load_der_x509_certificate(der).extensions.get_extension_for_class(x509.SubjectAlternativeName)
    return [str(name.value) for name in extension.value]
