"""A certificate authority that lasts for one test."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Authority:
    """Writes ca.crt, and NAME.crt and NAME.key for each name that it certifies."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._key = ec.generate_private_key(ec.SECP256R1())
        signing = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        self._write("ca", self._key, x509.BasicConstraints(ca=True, path_length=0), signing)

    def certify(self, name, address="127.0.0.1"):
        key = ec.generate_private_key(ec.SECP256R1())
        self._write(name, key, x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]))
        pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        (self.folder / f"{name}.key").write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
        )
        return {
            "ca_file": self.folder / "ca.crt",
            "cert_file": self.folder / f"{name}.crt",
            "key_file": self.folder / f"{name}.key",
        }

    def _write(self, name, key, *extensions):
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("ca", name))
        now, day = datetime.now(UTC), timedelta(days=1)
        builder = x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        own = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        for extension in (
            *extensions,
            own,
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ):
            builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        certificate = builder.sign(self._key, hashes.SHA256())
        (self.folder / f"{name}.crt").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
