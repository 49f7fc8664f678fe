# SPDX-License-Identifier: GPL-3.0-or-later
"""ZeroMQ addresses."""

import re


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
