# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tunnel reads in an IP packet, and the one kind of packet that it writes."""

import struct
from typing import NamedTuple

_ICMP, _ICMP6, _FRAGMENT, _AUTHENTICATION = 1, 58, 44, 51
_EXTENSIONS = (0, 43, _FRAGMENT, _AUTHENTICATION, 60)
# TCP, UDP, DCCP, SCTP and UDP-Lite begin with their ports, and ESP with its association.
_WITH_PORTS = (6, 17, 33, 50, 132, 136)
_ECHOES = ((_ICMP, b"\0"), (_ICMP, b"\x08"), (_ICMP6, b"\x80"), (_ICMP6, b"\x81"))
_MOST_EXTENSIONS, _MOST_DATAGRAMS = 8, 256
_QUOTED_BYTES = 512


class _Header(NamedTuple):
    addresses: bytes
    protocol: int
    #: Where the protocol's own header starts, or None in a fragment after the first.
    start: int | None
    #: What the fragments of one datagram share. A whole packet has none.
    datagram: bytes


def _read_header(packet: bytes) -> _Header | None:
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        is_later = bool(packet[6] & 0x1F or packet[7])
        datagram = packet[4:6] + packet[9:10] if is_later or packet[6] & 0x20 else b""
        return _Header(packet[12:20], packet[9], None if is_later else packet[0] % 16 * 4, datagram)
    if len(packet) < 40 or packet[0] >> 4 != 6:
        return None
    protocol, at, datagram = packet[6], 40, b""
    for _ in range(_MOST_EXTENSIONS):
        if protocol not in _EXTENSIONS or len(packet) < at + 8:
            break
        size = 4 * packet[at + 1] + 8 if protocol == _AUTHENTICATION else 8 * packet[at + 1] + 8
        if protocol == _FRAGMENT:
            size, datagram = 8, packet[at + 4 : at + 8]
            if packet[at + 2] or packet[at + 3] & 0xF8:
                return _Header(packet[8:40], packet[at], None, datagram)
        protocol, at = packet[at], at + size
    return _Header(packet[8:40], protocol, at, datagram)


class Classifier:
    """Names a packet's flow by its 5-tuple itself and not by a hash, so no two flows collide.

    A ping's identifier stands for the ports. Only a datagram's first fragment has them, so the
    others follow that one. All that is not IP is one flow.
    """

    def __init__(self) -> None:
        self._datagrams: dict[bytes, bytes] = {}

    def flow_of(self, packet: bytes) -> tuple[bytes, bool]:
        """(the flow, whether the packet goes on with a datagram that an earlier one began)."""
        if (header := _read_header(packet)) is None:
            return b"", False
        addresses, protocol, start, datagram = header
        flow = addresses + bytes((protocol,))
        if start is None:
            first = self._datagrams.get(addresses + datagram)
            return first or flow, first is not None
        if protocol in _WITH_PORTS:
            flow += packet[start : start + 4]
        elif (protocol, packet[start : start + 1]) in _ECHOES:
            flow += packet[start + 4 : start + 6]
        if datagram:
            self._datagrams[addresses + datagram] = flow
            if len(self._datagrams) > _MOST_DATAGRAMS:
                del self._datagrams[next(iter(self._datagrams))]
        return flow, False


def _with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    """The Internet checksum of an even number of bytes: 2**16 is 1 modulo 0xFFFF."""
    checksum = -int.from_bytes(pseudo_header + data, "big") % 0xFFFF
    return data[:at] + checksum.to_bytes(2, "big") + data[at + 2 :]


def too_big_reply(packet: bytes, mtu: int) -> bytes | None:
    """What a router answers to a packet that is over its MTU, so that the sender uses smaller
    ones: ICMP's "fragmentation needed" or ICMPv6's "packet too big". None where none is due.

    It bears the address of the packet's destination, as a host refuses one that bears its own.
    """
    header, quoted = _read_header(packet), packet[:_QUOTED_BYTES]
    if header is None or header.start is None:
        return None
    half = len(header.addresses) // 2
    source, destination = header.addresses[:half], header.addresses[half:]
    if destination[0] >= (224 if half == 4 else 255):  # a group
        return None
    if half == 4:
        message = _with_checksum(struct.pack(">BB4xH", 3, 4, mtu) + quoted, 2)
        head = struct.pack(">BxH4xBB2x", 0x45, 20 + len(message), 64, _ICMP)
        return _with_checksum(head + destination + source, 10) + message
    message = struct.pack(">B3xI", 2, mtu) + quoted
    pseudo_header = destination + source + struct.pack(">II", len(message), _ICMP6)
    head = struct.pack(">B3xHBB", 0x60, len(message), _ICMP6, 64)
    return head + destination + source + _with_checksum(message, 2, pseudo_header)
