"""Certificates, keys and passwords for OPC UA."""

import os
import socket
from dataclasses import dataclass, field
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from kaibel.drivers.session import describe
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import OpcUaDevice

_MAX_BYTES = 100_000
_VALID_DAYS = 5 * 365
_HOW_TO_GET = "; `kaibel certificates RIG` provides it"


@dataclass(frozen=True)
class Credentials:
    certificate: x509.Certificate
    private_key: RSAPrivateKey
    server_certificate: x509.Certificate
    password: str | None = field(repr=False)


def load_credentials(rig: Rig, name: str, device: OpcUaDevice) -> Credentials | None:
    """What a secure connection to the device needs, or None if it has no security."""
    if device.security == "none":
        return None
    place = f"devices.{name}"
    password = read_password(name, device)
    certificate = read_certificate(rig.path(device.certificate), f"{place}.certificate")
    key = read_key(rig.path(device.private_key), f"{place}.private_key")
    if key.public_key() != certificate.public_key():
        raise InputError(f"{place}.private_key: is not the key of {device.certificate}")
    pinned = read_certificate(rig.path(device.server_certificate), f"{place}.server_certificate")
    return Credentials(certificate, key, pinned, password)


def read_password(name: str, device: OpcUaDevice) -> str | None:
    if device.password_env is None:
        return None
    if password := os.environ.get(device.password_env):
        return password
    raise InputError(
        f"devices.{name}.password_env: the environment variable {device.password_env} is not set"
    )


def read_certificate(path: Path, place: str) -> x509.Certificate:
    content = _read(path, place)
    try:
        if b"-----BEGIN" in content:
            certificate = x509.load_pem_x509_certificate(content)
        else:
            certificate = x509.load_der_x509_certificate(content)
        if isinstance(certificate.public_key(), RSAPublicKey):
            return certificate
    except ValueError:
        pass
    raise InputError(f"{place}: {path} is no RSA certificate in DER or PEM form")


def read_key(path: Path, place: str) -> RSAPrivateKey:
    content = _read(path, place)
    is_pem = b"-----BEGIN" in content
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        if isinstance(key := load(content, None), RSAPrivateKey):
            return key
    except (ValueError, TypeError):
        pass
    raise InputError(f"{place}: {path} is no unencrypted RSA key in DER or PEM form")


def _read(path: Path, place: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_BYTES)
    except (OSError, ValueError) as error:
        hint = _HOW_TO_GET if isinstance(error, FileNotFoundError) else ""
        raise InputError(f"{place}: cannot read {path}: {describe(error)}{hint}") from None


def application_uri(certificate: x509.Certificate) -> str:
    """The URI in a certificate, which OPC UA requires as its owner's application URI."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return ""
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), "")


def fingerprints(certificate: x509.Certificate) -> dict[str, str]:
    """The SHA-256 and SHA-1 fingerprints, since devices show one or the other."""
    return {
        "SHA-256": certificate.fingerprint(hashes.SHA256()).hex(),
        "SHA-1": certificate.fingerprint(hashes.SHA1()).hex(),
    }


def create_identity(certificate_path: Path, key_path: Path, name: str) -> None:
    """Write a new key and a self-signed certificate. An existing file is never overwritten."""
    for path in (certificate_path, key_path):
        if path.exists():
            raise InputError(f"{path} exists without its partner; restore that, or remove this")
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    key = cert_gen.generate_private_key()
    certificate = cert_gen.generate_self_signed_app_certificate(
        key,
        f"{name}@{host}"[:64],
        {},
        [x509.UniformResourceIdentifier(f"urn:{host}:{name}"), x509.DNSName(host)],
        [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH],
        days=_VALID_DAYS,
    )
    _create(key_path, cert_gen.dump_private_key_as_pem(key), 0o600)
    save_certificate(certificate, certificate_path)


def save_certificate(certificate: x509.Certificate, path: Path) -> None:
    is_pem = path.suffix.lower() == ".pem"
    encoding = serialization.Encoding.PEM if is_pem else serialization.Encoding.DER
    _create(path, certificate.public_bytes(encoding), 0o644)


def _create(path: Path, content: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode, exist_ok=False)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {describe(error)}") from None
