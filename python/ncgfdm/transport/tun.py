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
from pathlib import Path
from typing import NamedTuple

_SET_INTERFACE, _GET_INTERFACE, _TUN_WITHOUT_HEADER = 0x400454CA, 0x800454D2, 0x1001
_GET_FLAGS, _SET_FLAGS, _GET_MTU, _UP = 0x8913, 0x8914, 0x8921, 1
_REQUEST = struct.Struct("16si20x")
_FLAGS_REQUEST = struct.Struct("16sH22x")
_MOST_NAME_BYTES = 15
_MOST_AT_ONCE = 64
_TX_DROP_COLUMN = 11


class InterfaceGoneError(Exception):
    def __init__(self) -> None:
        super().__init__("the interface was deleted: start the tunnel again to make a new one")


class InterfaceState(NamedTuple):
    is_up: bool
    mtu: int
    #: The packets that Linux has dropped because they were not read in time.
    overflowed: int


def _check_name(name: str) -> None:
    """By Linux's own rules, which go by bytes. It takes the byte A0 for white space."""
    raw = os.fsencode(name)
    if len(raw) > _MOST_NAME_BYTES:
        reason = f"it has {len(raw)} bytes, and Linux allows {_MOST_NAME_BYTES}"
    elif re.search(rb"[/:\s\0]", raw):
        reason = "Linux allows no slash, colon or white space"
    elif b"\xa0" in raw:
        reason = "one of its characters has the byte A0, which Linux takes for white space"
    elif raw in (b"", b".", b"..", b"all", b"default"):
        reason = "Linux keeps it for itself"
    elif b"%" in raw.replace(b"%d", b"", 1):
        reason = "a % may stand only in one %d, for which Linux puts a free number"
    else:
        return
    raise ValueError(f"{name!r} is no name for an interface: {reason}")


def _ioctl(target: int | socket.socket, code: int, request: bytes) -> bytes:
    import fcntl  # which Windows lacks

    return fcntl.ioctl(target, code, request)


def _name_of(descriptor: int) -> bytes:
    """It can be renamed while it is open."""
    try:
        return _ioctl(descriptor, _GET_INTERFACE, bytes(_REQUEST.size))[:16].partition(b"\0")[0]
    except OSError as error:
        if error.errno == errno.EBADFD:
            raise InterfaceGoneError from None
        raise


def _ip_address(descriptor: int, *words: str) -> str:
    """`ip address` on that interface. After "dev" no name is taken for a keyword or an option."""
    program = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if program is None:
        raise ValueError("setting up an interface needs `ip` (on Debian: apt install iproute2)")
    words = ("address", *words, "dev", os.fsdecode(_name_of(descriptor)))
    done = subprocess.run([program, *words], capture_output=True, errors="replace", check=False)
    if done.returncode:
        raise ValueError(f"`ip {' '.join(words)}` failed: {done.stderr.strip()}")
    return done.stdout


def _close(descriptor: int, control: socket.socket, added: set[str]) -> None:
    for address in added:
        with contextlib.suppress(ValueError, InterfaceGoneError):
            _ip_address(descriptor, "del", address)
    control.close()
    os.close(descriptor)


def _dropped_on(name: bytes) -> int:
    with contextlib.suppress(OSError):
        for line in Path("/proc/thread-self/net/dev").read_bytes().split(b"\n"):
            label, _, counts = line.partition(b":")
            if label.strip() == name:
                return int(counts.split()[_TX_DROP_COLUMN])
    return 0


class Tun:
    """Makes the interface, which goes when this is closed, or joins one that was made beforehand.
    That needs no privilege, if it is up and has its addresses."""

    def __init__(self, name: str | None, addresses: Sequence[str]) -> None:
        if sys.platform != "linux":
            raise ValueError(
                "a tunnel's network interface needs Linux: elsewhere, give the block no address, "
                "and pass IP packets through its ports"
            )
        if name is not None:
            _check_name(name)
        self._addresses = [ipaddress.ip_interface(address.strip()) for address in addresses]
        for address in self._addresses:
            if address.network.num_addresses == 1:
                raise ValueError(
                    f"{address.ip} needs its network's length, like 10.0.0.1/24 or fd00::1/64"
                )
        self._stays = any(known == name for _, known in socket.if_nameindex())
        if not (self._addresses or self._stays):
            raise ValueError("a new interface needs an address, like 10.0.0.1/24")
        self._descriptor = self._open(name)
        self._control = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._added: set[str] = set()  # to an interface that stays
        self.close = weakref.finalize(self, _close, self._descriptor, self._control, self._added)
        granted = _name_of(self._descriptor)
        self.name = os.fsdecode(granted)
        self._index, self._dropped_before = socket.if_nametoindex(self.name), _dropped_on(granted)
        try:
            self.add_addresses()
            self._bring_up(granted)
        except ValueError:
            self.close()
            raise

    def add_addresses(self) -> None:
        """Those that it lacks. Linux takes the IPv6 ones from an interface that goes down."""
        present = _ip_address(self._descriptor, "show") if self._addresses else ""
        for address in dict.fromkeys(self._addresses):
            if f" {address} " not in present:
                at_once = ["nodad"] if address.version == 6 else []
                _ip_address(self._descriptor, "add", str(address), *at_once)
                if self._stays:
                    self._added.add(str(address))

    def state(self) -> InterfaceState | None:
        """None if it cannot be seen: it works on after a move to another network namespace."""
        name = _name_of(self._descriptor)
        try:
            if socket.if_nametoindex(os.fsdecode(name)) != self._index:
                return None
            mtu = _REQUEST.unpack(_ioctl(self._control, _GET_MTU, _REQUEST.pack(name, 0)))[1]
            is_up = bool(self._flags(name) & _UP)
        except OSError:
            return None
        return InterfaceState(is_up, mtu, max(_dropped_on(name) - self._dropped_before, 0))

    def _flags(self, name: bytes) -> int:
        reply = _ioctl(self._control, _GET_FLAGS, _FLAGS_REQUEST.pack(name, 0))
        return int(_FLAGS_REQUEST.unpack(reply)[1])

    def _bring_up(self, name: bytes) -> None:
        try:
            if not (flags := self._flags(name)) & _UP:
                _ioctl(self._control, _SET_FLAGS, _FLAGS_REQUEST.pack(name, flags | _UP))
        except OSError as error:
            raise ValueError(
                f"cannot bring the interface {self.name} up ({error.strerror}): have root do it "
                "with `ip link set dev NAME up`"
            ) from None

    @staticmethod
    def _open(name: str | None) -> int:
        descriptor = None
        try:
            descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            request = _FLAGS_REQUEST.pack(os.fsencode(name or "ncgfdm%d"), _TUN_WITHOUT_HEADER)
            _ioctl(descriptor, _SET_INTERFACE, request)
            return descriptor
        except OSError as error:
            if descriptor is not None:
                os.close(descriptor)
            advice = {
                errno.EPERM: "run as root, or have root make one with "
                "`ip tuntap add NAME mode tun user $USER`, and name that",
                errno.EACCES: "run as root, or have root let users open /dev/net/tun",
                errno.EBUSY: "another program has it",
                errno.EINVAL: "it is no TUN interface, or has several queues",
            }.get(error.errno or 0, "this system offers no /dev/net/tun")
            raise ValueError(
                f"cannot open the interface {name or 'of the tunnel'} ({error.strerror}): {advice}"
            ) from None

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> Iterator[bytes]:
        """The packets that are waiting."""
        try:
            for _ in range(_MOST_AT_ONCE):
                yield os.read(self._descriptor, 1 << 16)
        except BlockingIOError:
            return
        except OSError as error:
            if error.errno in (errno.EBADFD, errno.EFAULT):  # the second while it is being deleted
                raise InterfaceGoneError from None
            raise

    def write(self, packet: bytes) -> bool:
        """False if the system refuses it, as it does what is not IP."""
        try:
            return self.close.alive and os.write(self._descriptor, packet) > 0
        except OSError:
            return False
