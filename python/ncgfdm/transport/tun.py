# SPDX-License-Identifier: GPL-3.0-or-later
"""A network interface whose packets a program reads and writes: Linux's TUN."""

import contextlib
import errno
import ipaddress
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import weakref
from collections.abc import Iterator, Sequence

_SET_INTERFACE, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
_MOST_AT_ONCE = 64


def _ip(*words: str) -> str:
    program = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if program is None:
        raise ValueError("setting up an interface needs `ip` (on Debian: apt install iproute2)")
    done = subprocess.run([program, *words], capture_output=True, text=True, check=False)
    if done.returncode:
        raise ValueError(f"`ip {' '.join(words)}` failed: {done.stderr.strip()}")
    return done.stdout


def _close(descriptor: int, name: str, added: list[str]) -> None:
    for address in added:
        with contextlib.suppress(ValueError):
            _ip("address", "del", address, "dev", name)
    os.close(descriptor)


class Tun:
    """Makes the interface, which goes when this is closed, or joins one that was made beforehand.
    That needs no privilege, if it is up and has its addresses."""

    def __init__(self, name: str | None, addresses: Sequence[str]) -> None:
        if sys.platform != "linux":
            raise ValueError(
                "a tunnel's network interface needs Linux: elsewhere, give the block no address, "
                "and pass IP packets through its ports"
            )
        if name is not None and not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise ValueError(
                f"{name!r} is no name for an interface: use up to 15 letters and digits"
            )
        wanted = [ipaddress.ip_interface(address.strip()) for address in addresses]
        for address in wanted:
            if address.network.num_addresses == 1:
                raise ValueError(
                    f"{address.ip} needs its network's length, like 10.0.0.1/24 or fd00::1/64"
                )
        exists = any(known == name for _, known in socket.if_nameindex())
        if not (wanted or exists):
            raise ValueError("a new interface needs an address, like 10.0.0.1/24")
        self._descriptor, self.name = self._open(name)
        added: list[str] = []
        self.close = weakref.finalize(self, _close, self._descriptor, self.name, added)
        try:
            present = _ip("address", "show", "dev", self.name)
            for address in wanted:
                if f" {address} " not in present:
                    at_once = ["nodad"] if address.version == 6 else []
                    _ip("address", "add", str(address), "dev", self.name, *at_once)
                    added.append(str(address))
            if not re.search(r"[<,]UP[,>]", present):
                _ip("link", "set", self.name, "up")
        except ValueError:
            self.close()
            raise

    @staticmethod
    def _open(name: str | None) -> tuple[int, str]:
        import fcntl  # which Windows lacks

        descriptor = None
        try:
            descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            request = struct.pack("16sH22x", (name or "ncgfdm%d").encode(), _TUN_WITHOUT_HEADER)
            granted = fcntl.ioctl(descriptor, _SET_INTERFACE, request)
            return descriptor, granted[:16].partition(b"\0")[0].decode()
        except OSError as error:
            if descriptor is not None:
                os.close(descriptor)
            advice = {
                errno.EPERM: "run as root, or have root make one with "
                "`ip tuntap add NAME mode tun user $USER`, and name that",
                errno.EACCES: "run as root, or have root let users open /dev/net/tun",
                errno.EBUSY: "another program has it",
                errno.EINVAL: "it is no TUN interface",
            }.get(error.errno or 0, "this system offers no /dev/net/tun")
            raise ValueError(
                f"cannot open the interface {name or ''} ({error.strerror}): {advice}"
            ) from None

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> Iterator[bytes]:
        """The packets that are waiting."""
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                yield os.read(self._descriptor, 1 << 16)

    def write(self, packet: bytes) -> bool:
        """False if the system refuses it, as it does what is not IP."""
        try:
            return os.write(self._descriptor, packet) > 0
        except OSError:
            return False
