"""SSH keys that last as long as a testbed. A key is the text of its private file."""

import io

import paramiko
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def new() -> str:
    form = serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH
    return Ed25519PrivateKey.generate().private_bytes(*form, serialization.NoEncryption()).decode()


def parsed(key: str) -> paramiko.PKey:
    return paramiko.Ed25519Key(file_obj=io.StringIO(key))


def public(key: str) -> str:
    return f"ssh-ed25519 {parsed(key).get_base64()}"
