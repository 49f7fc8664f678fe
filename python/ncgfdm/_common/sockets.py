# SPDX-License-Identifier: GPL-3.0-or-later
"""ZeroMQ and UDP addresses."""

import re
import socket


def zmq_address(text: str) -> str:
    """PORT, HOST:PORT or tcp://HOST:PORT, with loopback where no host is named; or ipc://PATH."""
    if text.startswith("ipc://"):
        return text
    match = re.fullmatch(r"(?:tcp://)?(?:([^/\s]*):)?(\d{1,5})", text)
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError(
            f"{text!r} is not a ZeroMQ address: write tcp://HOST:PORT, or a port alone for loopback"
        )
    host = "127.0.0.1" if match[1] in (None, "", "localhost") else match[1]
    return f"tcp://{host}:{match[2]}"


def is_udp(text: str) -> bool:
    return text.startswith("udp:")


def udp_socket(text: str, listen: bool) -> socket.socket:
    """For udp:PORT or udp:HOST:PORT, on loopback where no host is named."""
    match = re.fullmatch(r"udp:(?://)?(?:\[?([^/\s\]]*)\]?:)?(\d{1,5})", text)
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError(
            f"{text!r} is not a UDP address: write udp:HOST:PORT, or udp:PORT for loopback"
        )
    host = "127.0.0.1" if match[1] in (None, "", "localhost") else match[1]
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, match[2], type=socket.SOCK_DGRAM)[0]
        opened = socket.socket(family, kind)
        (opened.bind if listen else opened.connect)(address)
    except OSError as error:
        raise ValueError(f"cannot use {text}: {error.strerror}") from None
    return opened
