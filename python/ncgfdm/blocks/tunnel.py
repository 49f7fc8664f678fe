# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's block."""

import os
import select
import socket
import threading
import time
from collections.abc import Sequence
from typing import Any

import pmt

from .._common.checks import instance
from ..link.parts import layout_of
from ..link.settings import Link
from ..transport.tun import Tun
from ..transport.tunnel import Session, read_key
from . import pdus
from .base import Block

OPEN_WARNING = "there is no key, so anyone in range can read this tunnel and inject packets into it"
_IP, _SNR = pmt.intern("ip"), pmt.intern("snr_db")
_LEAD_SECONDS = 0.002  # a frame is handed over this long before the air is free
# Between frames: a USRP's two guards, which is also more than a radio's clock can fall behind.
_GAP_SAMPLES = 2048
_LONGEST_SLEEP_SECONDS, _MOST_LATE_SECONDS = 0.1, 0.01


class tunnel(Block):
    """One end of a full-duplex IP link, which sends lost frames again.

    Connect its output "pdus" to a transmitter, and a receiver's to its input "pdus". It paces
    itself at the link's rate. With `address` or `interface` it is a Linux network interface. With
    neither, IP packets come and go as PDUs on the ports "ip".

    Args:
        address: such as "10.0.0.1/24" or "fd00::1/64", or a list of them.
        interface: a name for it, or that of a TUN interface that was made beforehand.
        key: the path of a key that both ends share. It authenticates and encrypts each frame.
        adaptive: False keeps the link's modulation and code. Otherwise they follow the far end's
            reports.
        network: a name that both ends share, which keeps tunnels in one place apart.
        simulated: there is no radio, so each frame is held back for its time on the air.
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
    ) -> None:
        self._session = Session(
            instance("link", link, Link), read_key(key) if key else None, network, adaptive
        )
        addresses = address.replace(",", " ").split() if isinstance(address, str) else address or ()
        self._tun = Tun(interface or None, addresses) if addresses or interface else None
        super().__init__("tunnel", 0, 0)
        #: The interface's name, if it has one.
        self.interface = self._tun.name if self._tun else None
        if not key:
            self._warn("open", OPEN_WARNING)
        self._simulated, self._session_lock = simulated, threading.Lock()
        self._wake_writer, self._wake_reader = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._thread: threading.Thread | None = None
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
        """Whether it is up, its mode, both ends' SNR, the round trip, and counts
        (docs/tunnel.md)."""
        with self._session_lock:
            return self._session.stats(time.monotonic())

    def close(self) -> None:
        """Removes the interface at once. Stop the flowgraph first."""
        if self._tun:
            self._tun.close()
            self._tun = None

    def start(self) -> bool:
        self._thread = threading.Thread(target=self._serve, name="ncgfdm tunnel", daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        thread, self._thread = self._thread, None
        self._wake()
        if thread:
            thread.join()
        return super().stop()

    def _wake(self) -> None:
        try:
            self._wake_writer.send(b"\0")
        except BlockingIOError:  # a wake-up is already waiting
            return

    def _on_frame(self, message: Any) -> None:
        try:
            frame, snr_db = pdus.payload_of(message), pdus.field_of(message, _SNR)
            with self._session_lock:
                packets = self._session.receive(
                    frame, 0 if snr_db is None else pmt.to_double(snr_db), time.monotonic()
                )
                self._deliver(packets)
            self._wake()
        except Exception as error:  # one that escaped would hang the flowgraph
            self._warn("message", f"dropped a message: {error}")

    def _on_packet(self, message: Any) -> None:
        try:
            packet = pdus.payload_of(message)
            with self._session_lock:
                self._session.offer(packet, time.monotonic())
            self._wake()
        except Exception as error:
            self._warn("message", f"dropped a message: {error}")

    def _deliver(self, packets: list[bytes]) -> None:
        for packet in packets:
            if self._tun is None:
                self.message_port_pub(_IP, pdus.make_pdu({}, packet))
            elif not self._tun.write(packet):
                self._warn(
                    "refused", "the interface refused a packet: it is down, or that was no IP"
                )

    def _serve(self) -> None:
        free_at, backlog, held = 0.0, False, None
        lead, gap = (0, 0) if self._simulated else (_LEAD_SECONDS, _GAP_SAMPLES)
        while self._thread is threading.current_thread():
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
                samples = layout_of(link).samples_for(len(frame), mode) + gap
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
            try:
                with self._session_lock:
                    for packet in tun.read():
                        self._session.offer(packet, time.monotonic())
            except OSError as error:
                self._warn("interface", f"cannot read the interface: {error.strerror}")
                time.sleep(_LONGEST_SLEEP_SECONDS)
