# SPDX-License-Identifier: GPL-3.0-or-later
"""A loopback test to copy into your own project. Run it with pytest."""

import random

import pytest
from gnuradio import gr, ncgfdm


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 5), ("16qam", 11)])
def test_every_packet_arrives(modulation, snr_db):
    link = ncgfdm.Link.recommended("hackrf", modulation=modulation)
    sent = [random.Random(seed).randbytes(500) for seed in range(50)]
    received = []

    tx = ncgfdm.transmitter(link)
    air = ncgfdm.channel(link, seed=1, snr_db=snr_db, cfo_hz=60e3, ppm=20, delay=1234, adc_bits=8)
    rx = ncgfdm.receiver(link, on_packet=lambda payload, metadata: received.append(payload))
    flowgraph = gr.top_block()
    flowgraph.connect(tx, air, rx)

    for payload in sent:
        tx.send(payload)
    tx.finish()
    flowgraph.run()

    assert received == sent
