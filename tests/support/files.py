# SPDX-License-Identifier: GPL-3.0-or-later
"""Files as packets, and what a folder holds."""

import io

import pytest
from gnuradio.ncgfdm.transport.sender import Broadcast, FileSender

HEADER_BYTES = 25


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder := tmp_path_factory.mktemp("cache")))
    return folder


def is_name(packet):
    return packet[2] == 3


def broadcast(files, redundancy=0, chunk_bytes=100):
    senders = [FileSender(io.BytesIO(content), chunk_bytes) for content in files.values()]
    return Broadcast(senders, [name.encode() for name in files], redundancy)


def by_file(files, marked=True, chunk_bytes=100):
    """Each file's packets. Unmarked, they are those of release 1.1.0."""
    runs = {name: [] for name in files}
    for packet in broadcast(files, 0, chunk_bytes):
        if is_name(packet):
            name = list(files)[int.from_bytes(packet[21:23], "big")]
            packet = packet if marked else packet[:HEADER_BYTES] + name.encode()
        runs[name].append(packet)
    return runs


def flat(runs):
    return [packet for run in runs.values() for packet in run]


def feed(delivery, packets, every=7):
    for count, packet in enumerate(packets, 1):
        delivery.take(packet)
        if count % every == 0:
            delivery.mend()
    delivery.mend()
    return delivery


def receive(delivery, packets):
    """The report of one whole run."""
    feed(delivery, packets).settle()
    delivery.close()
    return delivery.report()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
