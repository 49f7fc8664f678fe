# SPDX-License-Identifier: GPL-3.0-or-later
"""Authenticated encryption, by libsodium's XChaCha20-Poly1305, and the refusal of replays."""

import hashlib
import os
import stat
import warnings
from pathlib import Path

from ..._common.text import decode_text
from .frames import ENVELOPE_BYTES, Envelope

_LEAST_KEY_BYTES, _MOST_KEY_BYTES = 16, 4096
_REPLAY_WINDOW = 1024


def read_key(path: str | os.PathLike[str]) -> bytes:
    """A file of random bytes or of text. What an editor adds around text does not count."""
    with Path(path).open("rb") as file:
        data, mode = file.read(_MOST_KEY_BYTES + 1), os.fstat(file.fileno()).st_mode
    text = "".join(decode_text(data).split())
    data = (
        text.encode()
        if text.isascii() and text.isprintable() and len(data) <= _MOST_KEY_BYTES
        else data
    )
    if not _LEAST_KEY_BYTES <= len(data) <= _MOST_KEY_BYTES:
        raise ValueError(
            f"{path}: a key has {_LEAST_KEY_BYTES} to {_MOST_KEY_BYTES} bytes. Make one with "
            "`head -c 32 /dev/urandom | base64`"
        )
    if stat.S_ISREG(mode) and mode & 0o044:
        warnings.warn(f"other users can read the key {path}: chmod 600 it", stacklevel=2)
    return hashlib.blake2b(data, digest_size=32, person=b"ncgfdm tunnel").digest()


class Seal:
    """With no key, frames pass as they are."""

    def __init__(self, key: bytes | None) -> None:
        self._key = key
        if key is None:
            return
        if len(key) != 32:
            raise ValueError(f"a key must have 32 bytes, not {len(key)}")
        try:
            from nacl import bindings, exceptions
        except ImportError:
            raise ImportError(
                "a key needs libsodium's PyNaCl (on Debian: apt install python3-nacl)"
            ) from None
        self._encrypt = bindings.crypto_aead_xchacha20poly1305_ietf_encrypt
        self._decrypt = bindings.crypto_aead_xchacha20poly1305_ietf_decrypt
        self._refusal = exceptions.CryptoError

    def close(self, envelope: Envelope, body: bytes) -> bytes:
        head = envelope.pack()
        return head + (
            body if self._key is None else bytes(self._encrypt(body, head, head[-24:], self._key))
        )

    def open(self, frame: bytes) -> bytes | None:
        """The body, or None if it is forged. The sender's name and count make each nonce new."""
        head, body = frame[:ENVELOPE_BYTES], frame[ENVELOPE_BYTES:]
        if self._key is None:
            return body
        try:
            return (
                bytes(self._decrypt(body, head, head[-24:], self._key)) if len(body) > 16 else None
            )
        except self._refusal:
            return None


class ReplayWindow:
    """A sliding anti-replay window, as in IPsec. It passes each count once, and none up to the
    first. A frame that 1024 later ones have overtaken is taken for a replay."""

    def __init__(self, first: int) -> None:
        self.highest, self._seen = first, (1 << _REPLAY_WINDOW) - 1

    def is_new(self, count: int) -> bool:
        age = self.highest - count
        if age < 0:
            self._seen = (self._seen << min(-age, _REPLAY_WINDOW)) % (1 << _REPLAY_WINDOW)
            self.highest, age = count, 0
        elif age >= _REPLAY_WINDOW or self._seen >> age & 1:
            return False
        self._seen |= 1 << age
        return True
