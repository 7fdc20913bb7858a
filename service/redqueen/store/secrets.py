"""Encryption for the logins in the store. The key itself is never stored there."""

import base64
import hashlib

from cryptography.fernet import Fernet, InvalidToken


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
