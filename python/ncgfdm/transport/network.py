# SPDX-License-Identifier: GPL-3.0-or-later
"""The label that keeps links on one channel apart (docs/frame-format.md)."""

from .._common.checks import instance

_MAGIC = b"NL\1"
_MOST_NAME_BYTES = 32


def label_of(network: str) -> bytes:
    """What each packet of a network begins with. Nothing, if it has no name."""
    name = instance("network", network, str).encode(errors="replace")
    if len(name) > _MOST_NAME_BYTES or not network.isprintable():
        raise ValueError(
            f"network must be printable, and of at most {_MOST_NAME_BYTES} bytes, not {network!r}"
        )
    return _MAGIC + bytes([len(name)]) + name if name else b""


def network_of(packet: bytes) -> str:
    """The name on a packet, or "" if it has none."""
    if not packet.startswith(_MAGIC):
        return ""
    name = packet[4 : 4 + sum(packet[3:4])].decode(errors="replace")
    try:
        return name if packet.startswith(label_of(name)) else ""
    except ValueError:
        return ""
