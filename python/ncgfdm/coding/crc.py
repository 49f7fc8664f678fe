# SPDX-License-Identifier: GPL-3.0-or-later
"""The CRC-32 that ends a message."""

import zlib

CRC_BYTES = 4


def with_crc(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(CRC_BYTES, "big")


def without_crc(data: bytes) -> bytes | None:
    """None if the checksum fails."""
    body = data[:-CRC_BYTES]
    return (
        body if body and zlib.crc32(body).to_bytes(CRC_BYTES, "big") == data[-CRC_BYTES:] else None
    )
