# SPDX-License-Identifier: GPL-3.0-or-later
"""A file is whole only if its checksum says so."""

import io

import numpy as np
import pytest
from gnuradio.ncgfdm.transport.assembler import FileAssembler
from gnuradio.ncgfdm.transport.sender import Broadcast, FileSender

HEADER_BYTES = 25


@pytest.mark.parametrize("damaged", [None, "piece", "repair"])
@pytest.mark.parametrize("seed", range(3))
def test_one_wrong_bit_that_passed_the_links_crc_fails_the_file(seed, damaged, tmp_path):
    """The first piece is lost, and the one repair packet that comes stands in for it."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 40))
    content = rng.bytes(100 * count - int(rng.integers(100)))
    packets = list(map(bytearray, Broadcast([FileSender(io.BytesIO(content), 100)], redundancy=50)))
    *pieces, repair = packets[1 : count + 1]
    if damaged:
        packet = repair if damaged == "repair" else pieces[rng.integers(len(pieces))]
        packet[rng.integers(HEADER_BYTES, len(packet))] ^= 1 << int(rng.integers(8))
    with (tmp_path / "out").open("w+b") as file:
        assembler = FileAssembler(file)
        for packet in (*pieces, repair):
            assembler.add(bytes(packet))
        assert assembler.verify() == (damaged is None)
        assert assembler.complete
        assembler.close()
    assert ((tmp_path / "out").read_bytes() == content) == (damaged is None)
