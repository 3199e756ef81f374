"""Ed25519 keys and signatures, for bundles and for orders. Key files are PEM, as OpenSSL writes them."""

from collections.abc import Iterable, Sequence
from enum import Enum
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from zonewatch.bundle import SIGNATURE_FILE, Bundle
from zonewatch.errors import BundleError, InputError
from zonewatch.files import write_file
from zonewatch.text import read_text

MAX_KEY_BYTES = 1 << 14
SIGNATURE_BYTES = 64


class Purpose(Enum):
    """Signed along with the content, so that a signature for one purpose is useless for another."""

    BUNDLE = b"zonewatch bundle v1\n"
    ORDER = b"zonewatch order v1\n"


def write_key_pair(private_path: Path) -> Path:
    """Make a new key, readable only by its owner, and return the path of its public half."""
    public_path = private_path.with_suffix(".pub")
    if public_path == private_path:
        raise InputError(f"{private_path}: .pub is for the public half. Choose a name such as signing.key.")
    for path in (private_path, public_path):
        if path.exists():
            raise InputError(f"{path} exists, and gateways may depend on it. Choose another name.")
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_file(private_path, private, mode=0o600)
    write_file(
        public_path, key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    )
    return public_path


def read_private_key(path: Path) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(read_text(path, MAX_KEY_BYTES).encode(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path} is not an unencrypted Ed25519 private key. `zonewatch keygen` makes one.")
    return key


def read_public_keys(paths: Iterable[Path]) -> tuple[Ed25519PublicKey, ...]:
    return tuple(map(_read_public_key, paths))


def sign(key: Ed25519PrivateKey, purpose: Purpose, content: bytes) -> bytes:
    return key.sign(purpose.value + content)


def is_signed(keys: Sequence[Ed25519PublicKey], purpose: Purpose, content: bytes, signature: bytes) -> bool:
    for key in keys:
        try:
            key.verify(signature, purpose.value + content)
        except InvalidSignature:
            continue
        return True
    return False


def sign_bundle(key: Ed25519PrivateKey, bundle: Bundle) -> bytes:
    """The content of its signature file. The manifest holds every file's hash, so this covers them all."""
    return sign(key, Purpose.BUNDLE, bundle.manifest_json)


def read_signature(folder: Path) -> bytes:
    """Empty if the bundle in ``folder`` has none."""
    try:
        with (folder / SIGNATURE_FILE).open("rb") as file:
            return file.read(SIGNATURE_BYTES + 1)
    except OSError:
        return b""


def check_signature(keys: Sequence[Ed25519PublicKey], bundle: Bundle, signature: bytes) -> None:
    if not signature:
        raise BundleError(f"{bundle.origin}: the bundle is not signed. Run `zonewatch sign` on it.")
    if not is_signed(keys, Purpose.BUNDLE, bundle.manifest_json, signature):
        raise BundleError(
            f"{bundle.origin}: no trusted key made the bundle's signature, or it was altered since. "
            "Sign it with a key whose public half is in trusted_keys."
        )


def _read_public_key(path: Path) -> Ed25519PublicKey:
    try:
        key = serialization.load_pem_public_key(read_text(path, MAX_KEY_BYTES).encode())
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path} is not an Ed25519 public key. Give the .pub file of `zonewatch keygen`.")
    return key
