"""Encryption for the logins in the store. The key itself is never stored there."""

import base64
import hashlib
import os
import secrets
import tempfile
from pathlib import Path

from cryptography.fernet import Fernet, InvalidToken

KEY_FILE = "secret.key"


def key_in(folder: Path) -> str:
    """The key in a data folder, which is made if there is none. Only its owner can read it."""
    file = folder / KEY_FILE
    if file.exists() and (key := file.read_text("utf-8", "replace").strip()):
        return key
    key = secrets.token_urlsafe(32)
    descriptor, unfinished = tempfile.mkstemp(prefix=KEY_FILE, dir=folder)
    with os.fdopen(descriptor, "w") as new:
        print(key, file=new, flush=True)
        os.fsync(descriptor)
    Path(unfinished).replace(file)
    return key


class Vault:
    def __init__(self, key: str) -> None:
        # Any text may be the key, so guessing it from a stolen backup is made slow.
        text = key.encode(errors="surrogateescape")
        derived = hashlib.scrypt(text, salt=b"redqueen secrets", n=1 << 14, r=8, p=1, dklen=32)
        self._fernet = Fernet(base64.urlsafe_b64encode(derived))

    def seal(self, secret: bytes) -> bytes:
        return self._fernet.encrypt(secret)

    def open(self, sealed: bytes) -> bytes | None:
        """None if it was sealed with another key."""
        try:
            return self._fernet.decrypt(sealed)
        except InvalidToken:
            return None
