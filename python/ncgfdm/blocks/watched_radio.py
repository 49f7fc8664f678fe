# SPDX-License-Identifier: GPL-3.0-or-later
"""A stock radio block together with its watch."""

from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr

from .._common.arrays import Samples
from ..radios import Radio
from .base import DONE, Block
from .receiving_watch import ReceivingWatch
from .sending_watch import ENDED, SendingWatch


def _streams(count: int) -> Any:
    return gr.io_signature(count, count, gr.sizeof_gr_complex if count else 0)


class _NoRadio(Block):
    """Takes nothing, so that no packet counts as sent."""

    def __init__(self, antennas: int) -> None:
        super().__init__("no_radio", antennas, 0)

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        return DONE


class WatchedRadio(gr.hier_block2):
    """The radio's stream ends if the radio refuses it, fails or goes quiet. With `logs` that is
    logged, as are its faults. The message port "monitor" carries them to a `link_monitor`."""

    def __init__(self, radio: Radio, name: str, has_input: bool, logs: bool) -> None:
        inputs, outputs = radio.antennas * has_input, 0 if radio.transmit else radio.antennas
        super().__init__(f"ncgfdm_{name}", _streams(inputs), _streams(outputs))
        self._radio = radio
        self._connected: Any = None
        self._watch = (SendingWatch if radio.transmit else ReceivingWatch)(radio, self._use, logs)
        self.message_port_register_hier_out("monitor")
        self.msg_connect(self._watch, "monitor", self, "monitor")

    def stats(self) -> dict[str, Any]:
        """The counts of the radio's faults, and the problem that ended its stream, or None."""
        return self._watch.stats()

    def drain(self, abandon: Callable[[], bool] | None = None) -> bool:
        """Once the flowgraph has ended, waits until the radio has sent what it holds. Returns
        False if it has failed, or `abandon` returned True first."""
        return self._watch.drain(abandon or (lambda: False))

    def _neighbour(self) -> Any:
        """What the radio's block is connected to."""
        return self

    def _use(self, works: bool) -> None:
        if self._connected is not None:
            if works == (self._connected is self._radio.block):
                return
            self._wire(self.disconnect, self.msg_disconnect)
        self._connected = block = self._radio.block if works else self._stand_in()
        self._watch.in_flowgraph = gr.cast_to_block_sptr(block.to_basic_block())
        self._wire(self.connect, self.msg_connect)

    def _stand_in(self) -> Any:
        radio = self._radio
        return _NoRadio(radio.antennas) if radio.transmit else blocks.vector_source_c([])

    def _wire(self, stream: Callable[..., None], message: Callable[..., None]) -> None:
        block, ports = self._connected, range(self._radio.antennas)
        if self._radio.transmit:
            for port in ports:
                stream((self._neighbour(), port), (block, port))
            if not self._watch.in_flowgraph.has_msg_port(ENDED):
                self._watch.in_flowgraph.message_port_register_out(ENDED)
            message(block, ENDED, self._watch, ENDED)
        else:
            for port in ports:
                output = block, port if block is self._radio.block else 0
                stream(output, (self._neighbour(), port))
                stream(output, (self._watch, port))


class RadioEnd(WatchedRadio):
    """For a program that tells the user itself. Its streams are the radio's own."""

    def __init__(self, radio: Radio) -> None:
        super().__init__(radio, "radio_end", radio.transmit, logs=False)
        self._use(True)
