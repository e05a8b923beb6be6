"""Temporary SSH keys. A key is passed around as the text of its OpenSSH private key file."""

import io

import paramiko
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def new() -> str:
    """Generate an Ed25519 private key."""
    file_content = Ed25519PrivateKey.generate().private_bytes(
        encoding=serialization.Encoding.PEM,
        format=serialization.PrivateFormat.OpenSSH,
        encryption_algorithm=serialization.NoEncryption(),
    )
    return file_content.decode()


def public(private_key: str) -> str:
    """Return the public key, as it is written in `authorized_keys` and `known_hosts`."""
    return f"ssh-ed25519 {to_paramiko(private_key).get_base64()}"


def to_paramiko(private_key: str) -> paramiko.PKey:
    """Parse a private key for paramiko."""
    return paramiko.Ed25519Key(file_obj=io.StringIO(private_key))
