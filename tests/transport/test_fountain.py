# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import hashlib
import io
import itertools
import math
import tracemalloc

import pytest
from gnuradio.ncgfdm.transport import sender as sender_module
from gnuradio.ncgfdm.transport.assembler import FileAssembler
from gnuradio.ncgfdm.transport.folder_delivery import FolderDelivery
from gnuradio.ncgfdm.transport.names import safe_name
from gnuradio.ncgfdm.transport.packets import NAME, PIECE, REPAIR, FilePacket, Transfer
from gnuradio.ncgfdm.transport.sender import Broadcast, FileSender


def packets_needed(packets, content, folder):
    """None if they do not give the file."""
    with (folder / "out").open("w+b") as file:
        assembler = FileAssembler(file)
        for count, packet in enumerate(packets, 1):
            assembler.add(packet)
            assembler.mend()
            if assembler.complete:
                assert (folder / "out").read_bytes() == content
                return count
    return None


def test_a_repair_packet_is_as_the_format_says(rng):
    def times(a, b):
        wide = 0
        for bit in range(8):
            wide ^= (a << bit) * (b >> bit & 1)
        for bit in range(14, 7, -1):
            wide ^= (0x11D << bit - 8) * (wide >> bit & 1)
        return wide

    content = rng.bytes(95)
    packet = list(FileSender(io.BytesIO(content), 10).repairs(4))[3]
    digest = hashlib.sha256(content).digest()[:8]
    factors = hashlib.shake_128(b"ncgfdm repair" + digest + b"\0\0\0\3").digest(10)
    body = bytearray(10)
    for position, byte in enumerate(content):
        body[position % 10] ^= times(byte, factors[position // 10] or 1)
    assert packet == b"NF\2" + digest + (95).to_bytes(8, "big") + b"\0\12\0\0\0\3" + body


def test_ten_megabytes_with_30_percent_survive_18(rng, tmp_path):
    content = rng.bytes(10_000_000)
    packets = list(Broadcast([FileSender(io.BytesIO(content), 1475)], redundancy=30))
    assert len(packets) == math.ceil(6780 * 1.3)
    assert packets_needed(
        itertools.compress(packets, rng.random(len(packets)) > 0.18), content, tmp_path
    )
    outage = round(0.18 * len(packets))
    for start in (0, 3333, 6000, len(packets) - outage):
        assert packets_needed(packets[:start] + packets[start + outage :], content, tmp_path)
    assert not packets_needed(packets[2100:], content, tmp_path)


@pytest.mark.parametrize("cache_bytes", [1, 1 << 30])
@pytest.mark.parametrize(
    ("size", "joins_at"),
    [
        *(
            pytest.param(*case, marks=pytest.mark.kernels)
            for case in ((0, 3), (7, 200), (1999, 50))
        ),
        (45_001, 3000),
        (45_001, 9000),
    ],
)
def test_a_late_receiver_needs_at_most_5_percent_more(
    size, joins_at, cache_bytes, rng, tmp_path, monkeypatch
):
    monkeypatch.setattr(sender_module, "_CACHE_BYTES", cache_bytes)
    content = rng.bytes(size)
    sender = FileSender(io.BytesIO(content), 10)
    endless = itertools.islice(Broadcast([sender], [b"name"], math.inf), joins_at, None)
    heard = (packet for packet in endless if rng.random() > 0.1)
    assert packets_needed(heard, content, tmp_path) <= 1.05 * sender.transfer.packets


def test_memory_does_not_grow_with_the_file(tmp_path):
    with (tmp_path / "in").open("w+b") as source, (tmp_path / "out").open("w+b") as target:
        source.truncate(100_000_000)
        sender, assembler = FileSender(source, 4000), FileAssembler(target)
        tracemalloc.start()
        for index, packet in enumerate(Broadcast([sender], redundancy=1)):
            if index % 1009:
                assembler.add(packet)
        assert assembler.verify()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 45e6


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (b"../../etc/passwd", "passwd"),
        (b"/a\\b\\c.txt", "c.txt"),
        (b"..", "other"),
        (b"", "other"),
        (b".bashrc", "_.bashrc"),
        (b"-rf", "_-rf"),
        (b"a\x1b[2J\0\n\xc2\x9b\xe2\x80\xaeb", "a_[2J____b"),
        ("grüße.txt".encode(), "grüße.txt"),
        (b"x" * 255, "x" * 200),
        (b"x" * 240 + b".tar.gz", "x" * 193 + ".tar.gz"),
        (("é" * 120 + ".sigmf-data").encode(), "é" * 94 + ".sigmf-data"),
        *((name.encode(), name) for name in ("at 9\u202fPM.png", "写真\u30001.jpg", "👩\u200d🔬")),
    ],
)
def test_names(name, expected):
    assert safe_name(name, "other") == expected


@pytest.mark.kernels
def test_fuzzed_packets_stay_in_the_folder_and_within_bounds(rng, tmp_path):
    folder, contents = tmp_path / "in" / "here", [rng.bytes(size) for size in (300, 0, 95)]
    folder.mkdir(parents=True)
    (folder / "a").write_bytes(b"precious")
    (folder / "b").symlink_to(tmp_path / "elsewhere")
    senders = [FileSender(io.BytesIO(content), 20) for content in contents]
    honest = list(Broadcast(senders, [b"a", b"b", b"../c"], 50))
    with contextlib.closing(FolderDelivery(folder)) as delivery:
        for packet in honest:
            delivery.take(packet)
        delivery.mend()
        assert delivery.finished
        for _ in range(3000):
            transfer = Transfer(
                rng.bytes(1) * 8, int(2 ** rng.uniform(0, 63)), int(rng.choice([0, 1, 9, 8975]))
            )
            body = rng.bytes(
                min(transfer.size, transfer.chunk_bytes, int(rng.choice([3, 9000, 9000])))
            )
            forged = FilePacket(
                [PIECE, REPAIR, NAME][rng.integers(3)],
                transfer,
                int(2 ** rng.uniform(-1, 32)),
                body,
            )
            damaged = bytearray(honest[rng.integers(len(honest))])
            damaged[rng.integers(len(damaged))] = rng.integers(256)
            for packet in (forged.pack(), bytes(damaged)):
                delivery.take(packet)
        delivery.mend()
        delivery.settle()
        report = delivery.report()
    assert [(folder / name).read_bytes() for name in ("a", "a (2)", "b (2)", "c")] == [
        b"precious",
        *contents,
    ]
    assert [path.name for path in (*tmp_path.iterdir(), *folder.parent.iterdir())] == ["in", "here"]
    assert all(path.isprintable() for path in report["files"] + report["partial_files"])
    assert sum(path.lstat().st_blocks for path in folder.iterdir()) * 512 < 20e6
    assert report["problem"]
