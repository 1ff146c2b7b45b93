"""A signing key and its tokens, for teams with no identity provider."""

import json
import os
import secrets
import time
from pathlib import Path

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

ALGORITHM = "ES256"
KEY_FILE = "signing-key.pem"
JWKS_FILE = "jwks.json"
SECONDS_A_DAY = 86_400


class TokenError(Exception):
    """Why a key or token cannot be made, in words for the operator."""


def write_key(folder: Path) -> None:
    """Make a private key, and add its public half to the folder's key set.

    Keys already in the set stay, so that their tokens work until the operator removes them.
    """
    key = ec.generate_private_key(ec.SECP256R1())
    key_set = {"keys": [*_public_keys(folder / JWKS_FILE), _public_half(key)]}
    folder.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(folder / KEY_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise TokenError(f"{folder / KEY_FILE} exists; to add a new key, move it away") from None
    with os.fdopen(descriptor, "wb") as file:
        pem, layout = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        file.write(key.private_bytes(pem, layout, serialization.NoEncryption()))
    (folder / JWKS_FILE).write_text(json.dumps(key_set, indent=2) + "\n")


def issue(key_file: Path, subject: str, days: float, issuer: str, audience: str) -> str:
    """A token that names one client. The rate limit counts by `subject`."""
    key = _read_key(key_file)
    now = int(time.time())
    claims = {
        "iss": issuer,
        "aud": audience,
        "sub": subject,
        "iat": now,
        "exp": now + round(days * SECONDS_A_DAY),
        "jti": secrets.token_hex(8),
    }
    return jwt.encode(claims, key, ALGORITHM, headers={"kid": _public_half(key)["kid"]})


def _read_key(path: Path) -> ec.EllipticCurvePrivateKey:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not (isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP256R1)):
        raise TokenError(f"{path} is not a signing key; `cellgauge token key` makes one")
    return key


def _public_half(key: ec.EllipticCurvePrivateKey) -> dict[str, str]:
    public = ECAlgorithm.to_jwk(key.public_key(), as_dict=True)
    return {**public, "alg": ALGORITHM, "use": "sig", "kid": public["x"][:12]}


def _public_keys(path: Path) -> list[object]:
    if not path.exists():
        return []
    try:
        return list(json.loads(path.read_bytes())["keys"])
    except (ValueError, KeyError, TypeError):
        raise TokenError(f"{path} is not a key set; move it away") from None
