# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples from any of GNU Radio's ZeroMQ senders: PUSH, PUB or REP, with or without tags."""

import contextlib
import selectors
import socket
import struct
import time
import warnings
from collections.abc import Generator, Iterator

import numpy as np
import pmt

from .._common.arrays import Samples
from ..blocks.base import NOTHING
from . import zmtp
from .adapters import IteratorSource
from .recording import first_antennas
from .tag_header import TagHeader, read_tag_header

_SAMPLE_BYTES = 8
_REQUEST = zmtp.request(struct.pack("<I", 1 << 16))  # the most items that a REP sink may send
_CONNECT_SECONDS, _HANDSHAKE_SECONDS, _ANSWER_SECONDS = 5, 30, 2
_REFUSALS_TO_TELL = 3  # one may be a sender that was just closing
_TAIL_BYTES, _TAIL_SECONDS = 1 << 19, 0.2


def _take_the_tail(opened: socket.socket) -> None:
    """A file is whole a packet or two before its sender is done, and that is no loss."""
    left, until = _TAIL_BYTES, time.monotonic() + _TAIL_SECONDS
    with contextlib.suppress(OSError):
        while left and time.monotonic() < until and (data := opened.recv(left)):
            left -= len(data)


class SocketSource(IteratorSource):
    """Takes one sender at a time, and waits for one that starts later or starts again.

    Args:
        kind: PULL, SUB or REQ, or None for whichever suits the sender.
        key: of a publisher's messages, takes those whose key begins like this.
        binds: the sender connects to us.
        antennas: how many the samples interleave, and one output for each.
    """

    def __init__(
        self, address: str, kind: str | None, key: bytes, binds: bool, antennas: int = 1
    ) -> None:
        self.address, self._socket_kind, self._wanted_key = address, kind, key
        self._listener = zmtp.listen(address) if binds else None
        #: What a sender that passes tags has dropped. Other senders do not show it.
        self.samples_lost = 0
        self._key: bytes | None = None
        self._antennas = self._channels = antennas
        #: Whether a sender has said that it has more antennas than are read.
        self.leaves_an_antenna = False
        # Of the last message with tags: the items before it, and its values.
        self._last: tuple[int, int] | None = None
        self._sends_vectors = False
        self._carried = NOTHING  # the first antenna's value, if a message ended after it
        self._refusals = 0
        self._reader = self._stream()
        super().__init__(self._reader, antennas=antennas)

    def _end(self) -> None:
        """Hangs up, so that the sender does not wait for a flowgraph that has stopped."""
        self._reader.close()
        self._pieces = self._reader = self._stream()

    def _tell(self, text: str) -> None:
        warnings.warn(f"the ZeroMQ sender at {self.address} {text}", stacklevel=1)

    def _stream(self) -> Generator[Samples, None, None]:
        while True:
            if opened := (yield from self._meet()):
                with opened:
                    try:
                        yield from self._read(zmtp.Connection(opened, self._socket_kind))
                    except zmtp.PeerError as error:
                        warnings.warn(f"the peer at {self.address} {error}", stacklevel=1)
                    except (EOFError, OSError):
                        pass
                    except GeneratorExit:
                        _take_the_tail(opened)
                        raise
            time.sleep(zmtp.WAIT_SECONDS * (not self._listener))
            yield NOTHING

    def _meet(self) -> Generator[Samples, None, socket.socket | None]:
        if self._listener:
            zmtp.ready([self._listener], zmtp.WAIT_SECONDS)
            return zmtp.accept(self._listener)
        try:
            opened = zmtp.dial(self.address)
        except (FileNotFoundError, ConnectionError):  # it has yet to start
            return None
        except (OSError, UnicodeError) as error:
            self._tell(f"cannot be reached: {getattr(error, 'strerror', None) or error}")
            return None
        until = time.monotonic() + _CONNECT_SECONDS
        while time.monotonic() < until:
            if zmtp.ready([opened], zmtp.WAIT_SECONDS, selectors.EVENT_WRITE):
                with contextlib.suppress(OSError):
                    if opened.getpeername() != opened.getsockname():  # TCP can call itself
                        return opened
                break
            yield NOTHING
        opened.close()
        return None

    def _read(self, sender: zmtp.Connection) -> Iterator[Samples]:
        messages: list[list[memoryview]] = []
        while not sender.peer:
            waited = time.monotonic() - sender.opened_at
            if waited > _HANDSHAKE_SECONDS:
                return
            if sender.is_greeted and not sender.kind and waited > _ANSWER_SECONDS:
                sender.become("PULL")  # the protocol lets a peer wait for us to speak first
            yield NOTHING
            try:
                messages = sender.receive()
            except (EOFError, OSError):
                self._refusals += sender.is_greeted or sender.is_inside_message
                if self._refusals >= _REFUSALS_TO_TELL:
                    self._tell("keeps hanging up: does it want a password or a key?")
                raise
        self._refusals = 0
        if self._last:  # the last sender's time no longer holds
            self._mark_gap()
        self._key = self._last = None
        self._sends_vectors, self._carried = False, NOTHING
        self._expect(sender.peer_antennas or self._antennas)
        opening = {"SUB": zmtp.frame(b"\x01" + self._wanted_key), "REQ": _REQUEST}
        sender.tell(opening.get(sender.kind or "", b""))
        until = 0.0
        while True:
            for frames in messages:
                if sender.kind == "REQ":
                    sender.tell(_REQUEST)
                elif sender.kind == "SUB" and len(frames) > 1 and not self._is_ours(frames.pop(0)):
                    continue
                for body in filter(len, frames):
                    yield self._samples_of(body)
                    until = time.monotonic() + zmtp.WAIT_SECONDS
            if time.monotonic() > until:  # a chance to stop, for which the scheduler pauses us
                yield NOTHING
                until = time.monotonic() + zmtp.WAIT_SECONDS / 2
            try:
                messages = sender.receive()
            except (EOFError, OSError):
                if sender.is_inside_message:
                    self._tell("left in the middle of a message")
                raise

    def _expect(self, channels: int) -> None:
        self._channels = channels
        if channels > self._antennas:
            self.leaves_an_antenna = True
            self._tell("has two antennas, and only the first is read")
        elif channels < self._antennas:
            self._tell("has one antenna, so the second is silent")

    def _is_ours(self, key: memoryview) -> bool:
        """Two streams on one socket must not be mixed."""
        self._key = bytes(key) if self._key is None else self._key
        if key != self._key:
            self._tell(
                f"has several keys, and {self._key.decode(errors='replace')!a} is read: "
                "choose one with ,key=KEY after the address"
            )
        return bool(key == self._key)

    def _samples_of(self, body: memoryview) -> Samples:
        header = read_tag_header(body)
        if header and (len(body) - header.size) % _SAMPLE_BYTES and not len(body) % _SAMPLE_BYTES:
            header = None
        start = header.size if header else 0
        count, extra = divmod(len(body) - start, _SAMPLE_BYTES)
        if extra:
            self._tell("sends messages that are not whole cf32 samples: is its type complex?")
        if header:
            self._follow(header, count)
        return (
            self._by_antenna(np.frombuffer(body, np.complex64, count, start)) if count else NOTHING
        )

    def _by_antenna(self, values: Samples) -> Samples:
        if self._channels == 1:
            return values if self._antennas == 1 else np.pad(values[:, None], ((0, 0), (0, 1)))
        if self._carried.size:
            values = np.concatenate([self._carried, values])
        whole = values.size - values.size % self._channels
        self._carried = values[whole:]
        return first_antennas(values[:whole].reshape(-1, self._channels), self._antennas)

    def _follow(self, header: TagHeader, count: int) -> None:
        """Offsets count the sender's items. Where those are vectors, they grow more slowly than
        the values come. Longer vectors than the antennas' never seem to run ahead."""
        channels = item_values = self._channels
        if self._last:
            step, before = header.offset - self._last[0], self._last[1]
            self._sends_vectors |= step < before
            item_values = channels if self._sends_vectors else 1
            if (lost := step * item_values - before) > 0:
                self.samples_lost += -(-lost // channels)
                # The antennas must not change places.
                self._carried = np.zeros(header.offset * item_values % channels, np.complex64)
                self._mark_gap()
                self._tell("drops samples, as it does when they are taken too slowly or by two")
        self._last = header.offset, count
        for index, key, value in header.tags:
            if 0 <= index * item_values < count:
                self._tag((self._carried.size + index * item_values) // channels, key, value)

    def _mark_gap(self) -> None:
        """As a radio does, but with a time that is not known."""
        self._tag(0, "rx_time", pmt.PMT_NIL)

    def _tag(self, index: int, key: str, value: object) -> None:
        for port in range(self._antennas):
            self.add_item_tag(port, self.nitems_written(port) + index, pmt.intern(key), value)
