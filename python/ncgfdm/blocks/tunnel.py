# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's block."""

import math
import os
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import pmt

from .._common.checks import instance
from ..link.parts import layout_of
from ..link.settings import Link
from ..transport.tun import InterfaceGoneError, InterfaceState, Tun
from ..transport.tunnel import Session, read_key
from ..transport.tunnel.frames import MAX_IP_BYTES
from ..transport.tunnel.health import ANSWERS, SILENCE_SECONDS
from ..transport.tunnel.ip_packets import too_big_reply
from . import pdus
from .base import Block
from .internals import escaped
from .receiver_watch import ReceiverWatch, receiver_before

OPEN_WARNING = "there is no key, so anyone in range can read this tunnel and inject packets into it"
_IP, _SNR, _COMBINED_SNR, _ANTENNA_SNR = map(
    pmt.intern, ("ip", "snr_db", "combined_snr_db", "antenna_snr_db")
)
_LEAD_SECONDS = 0.002  # a frame is handed over this long before the air is free
# Between frames: a USRP's two guards, which is also more than a radio's clock can fall behind.
_GAP_SAMPLES = 2048
_LONGEST_SLEEP_SECONDS, _MOST_LATE_SECONDS = 0.1, 0.01
_CHECK_SECONDS, _MOST_STOP_SECONDS = 0.1, 0.3


def _snrs_of(message: Any) -> tuple[float, list[float]]:
    """(what the decoder had, that of each antenna if there are two)."""
    if (combined := pdus.field_of(message, _COMBINED_SNR)) is None:
        field = pdus.field_of(message, _SNR)
        return 0 if field is None else pmt.to_double(field), []
    each = pdus.field_of(message, _ANTENNA_SNR)
    return pmt.to_double(combined), [] if each is None else list(map(float, pmt.to_python(each)))


class tunnel(Block):
    """One end of a full-duplex IP link, which sends lost frames again.

    Connect its output "pdus" to a transmitter, and a receiver's to its input "pdus". It paces
    itself at the link's rate. With `address` or `interface` it is a Linux network interface. With
    neither, IP packets come and go as PDUs on the ports "ip". It logs when the far end answers, and
    why it does not. Behind a receiver with two antennas it reports their combined SNR, so that the
    far end sends as fast as both allow.

    Args:
        address: such as "10.0.0.1/24" or "fd00::1/64", or a list of them.
        interface: a name for it, or that of a TUN interface that was made beforehand.
        key: the path of a key that both ends share. It authenticates and encrypts each frame.
        adaptive: False keeps the link's modulation and code. Otherwise they follow the far end's
            reports.
        network: a name that both ends share, which keeps tunnels in one place apart.
        simulated: there is no radio, so each frame is held back for its time on the air.
        on_news: called with each line in place of the log, in a thread of the block's. The problem
            at the end is then only in `report()`.
    """

    def __init__(
        self,
        link: Link,
        address: str | Sequence[str] | None = None,
        interface: str | None = None,
        key: str | os.PathLike[str] | None = None,
        adaptive: bool = True,
        network: str = "",
        simulated: bool = False,
        on_news: Callable[[str], object] | None = None,
    ) -> None:
        self._session = Session(
            instance("link", link, Link), read_key(key) if key else None, network, adaptive
        )
        addresses = address.replace(",", " ").split() if isinstance(address, str) else address or ()
        self._tun = Tun(interface or None, addresses) if addresses or interface else None
        super().__init__("tunnel", 0, 0)
        #: The interface's name, if it has one.
        self.interface = self._tun.name if self._tun else None
        self._on_news = on_news
        if not key:
            self._tell(OPEN_WARNING)
        self._simulated, self._session_lock = simulated, threading.Lock()
        self._wake_writer, self._wake_reader = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._threads: list[threading.Thread] = []
        self._check_now = threading.Event()
        self._replies: deque[bytes] = deque(maxlen=64)  # to packets that were too large
        self._health = self._session.health
        self._watch: ReceiverWatch | None = None
        self._interface_state = InterfaceState(True, 0, 0)
        self._refused, self._frame_at = 0, -math.inf
        self._stopped_at: float | None = None
        for port, handler in ((pdus.PORT, self._on_frame), (_IP, self._on_packet)):
            self.message_port_register_in(port)
            self.message_port_register_out(port)
            self.set_msg_handler(port, handler)

    def set_link(self, link: Link) -> None:
        """Takes effect at the next frame."""
        self._session.link = instance("link", link, Link)

    def set_adaptive(self, adaptive: bool) -> None:
        """Takes effect at the next frame."""
        self._session.adaptive = bool(adaptive)

    def stats(self) -> dict[str, Any]:
        """Whether it is up, and the problem if it is not; its mode, both ends' SNR, the round trip,
        and counts (docs/tunnel.md)."""
        with self._session_lock:
            return self._stats(time.monotonic())

    def report(self) -> dict[str, Any]:
        """`stats` as they were when it stopped. The problem is None unless it never came up, or
        could no longer work."""
        with self._session_lock:
            now = self._stopped_at or time.monotonic()
            if self._watch:
                self._health.note_explanation(self._watch.diagnosis)
            problem = self._health.verdict(now)
            return {"interface": self.interface, **self._stats(now), "problem": problem}

    def has_failed(self) -> bool:
        """Whether it has ended for good, as when its interface was deleted."""
        return self._health.failure is not None

    def close(self) -> None:
        """Removes the interface at once. Stop the flowgraph first."""
        self._stop_serving()
        with self._session_lock:
            tun, self._tun = self._tun, None
        if tun:
            tun.close()

    def start(self) -> bool:
        started = super().start()
        source = receiver_before(self)
        self._watch = ReceiverWatch(source) if source else None
        self._stopped_at = None
        self._threads = [
            threading.Thread(target=self._run, args=[job], name="ncgfdm tunnel", daemon=True)
            for job in (self._serve, self._supervise)
        ]
        for thread in self._threads:
            thread.start()
        return started

    def stop(self) -> bool:
        self._stop_serving()
        if self._watch:
            self._watch.finish(not (self._health.was_up or self._paused or self.has_failed()))
        return super().stop()

    def _end(self) -> None:
        if not (self._on_news or self.has_failed()) and (problem := self.report()["problem"]):
            self._tell(problem)

    def _stop_serving(self) -> None:
        threads, self._threads = self._threads, []
        if not threads:
            return
        self._stopped_at = time.monotonic()
        self._wake()
        self._check_now.set()
        for thread in threads:
            thread.join(_MOST_STOP_SECONDS)  # the log may be a pipe that nobody reads

    def _stats(self, now: float) -> dict[str, Any]:
        stats = self._session.stats(now)
        stats["packets_delivered"] -= self._refused
        overflowed = self._interface_state.overflowed
        return stats | {"packets_refused": self._refused, "packets_overflowed": overflowed}

    def _tell(self, line: str) -> None:
        if self._on_news:
            self._on_news(line)
            return
        text = escaped(line)
        (self._log.info if line == ANSWERS else self._log.warn)(
            text.encode(errors="replace").decode()
        )

    def _fail(self, error: Exception) -> None:
        if not self.has_failed():
            self._health.failure = (
                str(error)
                if isinstance(error, InterfaceGoneError)
                else f"the tunnel has stopped after an error: {error!r}"
            )
            if not self._on_news:
                self._tell(self._health.failure)

    def _wake(self) -> None:
        try:
            self._wake_writer.send(b"\0")
        except BlockingIOError:  # a wake-up is already waiting
            return

    def _on_frame(self, message: Any) -> None:
        try:
            frame, (snr_db, antenna_snr_db) = pdus.payload_of(message), _snrs_of(message)
        except Exception as error:  # one that escaped would hang the flowgraph
            self._warn("message", f"dropped a message: {error}")
            return
        try:
            with self._session_lock:
                self._frame_at = time.monotonic()
                if not self.has_failed():
                    packets = self._session.receive(frame, snr_db, self._frame_at, antenna_snr_db)
                    self._deliver(packets)
            self._wake()
        except Exception as error:
            self._fail(error)

    def _on_packet(self, message: Any) -> None:
        try:
            packet = pdus.payload_of(message)
        except Exception as error:
            self._warn("message", f"dropped a message: {error}")
            return
        try:
            with self._session_lock:
                self._session.offer(packet, time.monotonic())
            self._wake()
        except Exception as error:
            self._fail(error)

    def _deliver(self, packets: list[bytes]) -> None:
        for packet in packets:
            if self._tun is None:
                self.message_port_pub(_IP, pdus.make_pdu({}, packet))
            elif not self._tun.write(packet):
                self._refused += 1
                if (state := self._tun.state()) is None or state.is_up:
                    self._health.note_refused()

    def _goes_on(self) -> bool:
        return threading.current_thread() in self._threads and not self.has_failed()

    def _run(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:
            if self._goes_on():  # else its interface may have been closed under it
                self._fail(error)

    def _supervise(self) -> None:
        """Looks at the interface and the receiver, and tells what is new. None of that may hold
        up the frames."""
        try:
            while self._goes_on():
                self._check_now.clear()
                self._check()
                self._check_now.wait(_CHECK_SECONDS)
        finally:
            self._tell_news()

    def _check(self) -> None:
        tun, now = self._tun, time.monotonic()
        replies = [self._replies.popleft() for _ in range(len(self._replies))]
        if tun:
            self._check_interface(tun)
        if self._watch:
            self._watch.poll(now - self._frame_at < SILENCE_SECONDS, now)
            self._health.note_explanation(self._watch.diagnosis)
        self._tell_news()
        if tun:  # only now, so that the reason is in the log before a program complains
            for reply in replies:
                tun.write(reply)

    def _tell_news(self) -> None:
        with self._session_lock:
            lines = self._health.news(time.monotonic())
        for line in lines:
            self._tell(line)

    def _check_interface(self, tun: Tun) -> None:
        if (state := tun.state()) is None:
            return
        if state.is_up and not self._interface_state.is_up:
            try:
                tun.add_addresses()
            except ValueError as error:
                self._tell(f"the interface has lost an address: {error}")
        with self._session_lock:
            self._interface_state = state
            self._health.note_interface(state.is_up, state.mtu)

    def _serve(self) -> None:
        free_at, backlog, held = 0.0, False, None
        lead = 0 if self._simulated else _LEAD_SECONDS
        while self._goes_on():
            now, session = time.monotonic(), self._session
            if held is not None and now >= free_at:
                self.message_port_pub(pdus.PORT, held)
                held = None
            with self._session_lock:
                self._deliver(session.overdue(now))
                sent = session.poll(now) if now >= free_at - lead and not self._paused else None
                due = session.due(now)
            if sent:
                (frame, mode), link = sent, session.link
                # Simulated air does not stand idle just because this thread woke late.
                late = _MOST_LATE_SECONDS if backlog and self._simulated else 0
                samples = layout_of(link).samples_for(len(frame), mode)
                if not self._simulated:  # a second antenna's burst ends within a prefix
                    samples += _GAP_SAMPLES + link.waveform.cp_length
                free_at = max(free_at, now - late) + samples / link.sample_rate
                held = pdus.make_pdu({"tx_mode": str(mode)}, frame)
                if not self._simulated:
                    self.message_port_pub(pdus.PORT, held)
                    held = None
            backlog = due <= now
            wake_at = free_at if held is not None else max(due, free_at - lead)
            self._sleep(_LONGEST_SLEEP_SECONDS if self._paused else wake_at - time.monotonic())

    def _sleep(self, seconds: float) -> None:
        tun = self._tun
        watched: list[Any] = [self._wake_reader, tun] if tun else [self._wake_reader]
        ready = select.select(watched, [], [], min(max(seconds, 0), _LONGEST_SLEEP_SECONDS))[0]
        if self._wake_reader in ready:
            self._wake_reader.recv(4096)
        if tun and tun in ready:
            with self._session_lock:
                for packet in tun.read():
                    self._session.offer(packet, time.monotonic())
                    if len(packet) > MAX_IP_BYTES and (
                        reply := too_big_reply(packet, MAX_IP_BYTES)
                    ):
                        self._replies.append(reply)
                        self._check_now.set()
