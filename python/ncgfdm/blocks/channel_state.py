# SPDX-License-Identifier: GPL-3.0-or-later
"""Each frame's complex response, for a port, a callback and a file."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._common.arrays import Samples, complex64
from ..analysis.csi import HEAD_BYTES
from ..link.observation import Observation
from ..link.parts import layout_of
from ..link.reader import Packet
from ..link.settings import Link
from ..transport.network import label_of, network_of
from . import pdus
from .timeline import Timeline

PORT = pmt.intern("csi")
_BYTE_VECTORS = ("measured", "payload_head")


class ChannelState(NamedTuple):
    #: A row for each antenna.
    response: Samples
    metadata: dict[str, Any]

    def to_pdu(self) -> Any:
        plain, values = self.metadata.copy(), self.response.ravel().tolist()
        vectors = {name: bytes(plain.pop(name)) for name in _BYTE_VECTORS if name in plain}
        dictionary = pmt.car(pdus.make_pdu(plain, b""))
        for name, data in vectors.items():
            vector = pmt.init_u8vector(len(data), list(data))
            dictionary = pmt.dict_add(dictionary, pmt.intern(name), vector)
        return pmt.cons(dictionary, pmt.init_c32vector(len(values), values))


def states_of(
    frames: list[Observation], packets: list[Packet], link: Link, rate: float, timeline: Timeline
) -> Iterator[ChannelState]:
    """Of frames that have ended, of which the good ones gave these packets. `rate` is the
    input's."""
    for seen in frames:
        response, (antennas, bins) = seen.response, seen.response.shape
        known = seen.measures | {"antennas": antennas, "bins": bins}
        known |= {"first_hz": seen.first_hz, "step_hz": seen.step_hz}
        known["measured"] = layout_of(link).preamble.used.copy()
        if known["outcome"] == "good" and packets:
            packet = _nearest(packets, known["sample_position"], known["cfo_hz"])
            # A second try may have found the burst a few samples away.
            if later := packet.sample_position - known["sample_position"]:
                frequency_hz = seen.first_hz + seen.step_hz * np.arange(bins)
                response = complex64(response * np.exp(2j * np.pi * frequency_hz * later / rate))
                known["sample_position"] += later
            known["network"] = network = network_of(packet.payload)
            known["payload_head"] = packet.payload[len(label_of(network)) :][:HEAD_BYTES]
        known |= {"time_s": known["sample_position"] / rate, "unix_time": time.time()}
        yield ChannelState(response, known | timeline.at(known["sample_position"], rate))


def _nearest(packets: list[Packet], position: int, cfo_hz: float) -> Packet:
    return min(packets, key=lambda p: (abs(p.sample_position - position), abs(p.cfo_hz - cfo_hz)))
