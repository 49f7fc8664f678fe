# SPDX-License-Identifier: GPL-3.0-or-later
"""What is kept when packets repeat, or when there is not room for all."""

import io
import itertools
import math
import os
import shutil
import struct
from types import SimpleNamespace

import pytest
from gnuradio.ncgfdm.transport.file_delivery import FileDelivery
from gnuradio.ncgfdm.transport.folder_delivery import FolderDelivery
from gnuradio.ncgfdm.transport.sender import Broadcast, FileSender
from gnuradio.ncgfdm.transport.streams import StreamFollower


def pieces_of(content):
    return list(Broadcast([FileSender(io.BytesIO(content), 100)]))


def kept(folder):
    return [path.read_bytes() for path in folder.iterdir() if path.suffix != ".partial"]


def test_a_streams_packet_that_comes_again_is_not_passed_on_or_counted(rng):
    follower, numbers = StreamFollower(), [0]
    for number in range(1, 50):
        numbers += [number, int(rng.integers(number + 1))]
    passed = [follower.take(struct.pack(">3sHIB", b"NS\1", 7, n, n)) for n in numbers]
    assert b"".join(piece for pieces in passed for piece in pieces) == bytes(range(50))
    assert (follower.received, follower.lost) == (50, 0)


def test_a_file_that_lost_its_end_is_kept_at_its_full_size(rng, tmp_path):
    content, delivery = rng.bytes(950), FileDelivery(tmp_path / "out")
    for packet in pieces_of(content)[:7]:
        delivery.take(packet)
    delivery.settle()
    delivery.close()
    assert delivery.report()["missing"] == [(7, 9)]
    assert (tmp_path / "out.partial").read_bytes() == content[:700] + bytes(250)


def test_files_that_fit_the_disk_alone_but_not_together(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1500))
    first, second, delivery = rng.bytes(1000), rng.bytes(900), FolderDelivery(tmp_path)
    for packets in zip(pieces_of(first)[1:], pieces_of(second), strict=True):
        for packet in packets:
            delivery.take(packet)
    delivery.take(pieces_of(first)[0])
    delivery.mend()
    delivery.close()
    assert kept(tmp_path) == [first]
    assert "900 bytes would not fit" in delivery.report()["problem"]


def test_a_crowd_of_stray_files_does_not_push_out_one_that_is_nearly_whole(rng, tmp_path):
    content, delivery = rng.bytes(1000), FolderDelivery(tmp_path)
    *most, last = pieces_of(content)
    strays = [pieces_of(rng.bytes(200))[0] for _ in range(100)]
    for packet in (*most, *strays, last):
        delivery.take(packet)
    delivery.mend()
    delivery.close()
    assert kept(tmp_path) == [content]


@pytest.mark.parametrize("when", ["pieces", "repairs", "a later round"])
@pytest.mark.parametrize(
    "change",
    ["grown", "shrunk", "rewritten", "replaced", "deleted", "in memory", "grown in memory"],
)
def test_a_sender_notices_whenever_its_file_changes(change, when, rng, tmp_path):
    path, content = tmp_path / "in", rng.bytes(30_000)
    path.write_bytes(content)
    file, status = io.BytesIO(content) if "memory" in change else path, path.stat()
    redundancy, before = {"pieces": (0, 0), "repairs": (50, 300)}.get(when, (math.inf, 1000))
    packets = iter(Broadcast([FileSender(file, 100)], redundancy=redundancy))
    assert len(list(itertools.islice(packets, before + 10))) == before + 10
    other = content[:-1] + bytes([content[-1] ^ 1])
    if "memory" in change:
        file.seek(0)
        file.write(other if change == "in memory" else content + b"!")
    else:
        if change in ("replaced", "deleted"):
            path.unlink()
        if change != "deleted":
            path.write_bytes({"grown": content + b"!", "shrunk": content[:-1]}.get(change, other))
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(OSError, match=r"changed while it was being sent|No such file"):
        list(itertools.islice(packets, 700))
