# SPDX-License-Identifier: GPL-3.0-or-later
"""A receive goes on from what an earlier one left, and harms nothing else that lies there."""

import errno
import itertools
import math
import os
import shutil
import stat
import time
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.ncgfdm.blocks.file_receiver import paths_written
from gnuradio.ncgfdm.transport.file_delivery import FileDelivery
from gnuradio.ncgfdm.transport.folder_delivery import FolderDelivery
from gnuradio.ncgfdm.transport.storage import Storage

from support.files import (
    broadcast,
    by_file,
    contents,
    feed,
    flat,
    is_name,
    receive,
)


@pytest.fixture(params=["file", "folder"])
def run(request, tmp_path):
    """Receives the file "out" once more."""
    make = FolderDelivery if request.param == "folder" else lambda at: FileDelivery(at / "out")

    def run(packets):
        return receive(make(tmp_path), packets)

    run.make = make
    return run


def sent(rng, size=4950, **options):
    """(the content, its name packet, its pieces and repair packets)."""
    packets = list(broadcast({"out": (content := rng.bytes(size))}, **options))
    return content, packets[:1], [packet for packet in packets if not is_name(packet)]


def flipped(data, rng, start=0):
    data = bytearray(data)
    data[rng.integers(start, len(data))] ^= 1 << int(rng.integers(8))
    return bytes(data)


@pytest.mark.parametrize("seed", range(6))
def test_any_shares_of_the_packets_add_up(seed, run, tmp_path):
    """With repair packets alone, too, as from a sender that goes on for ever."""
    rng, content = np.random.default_rng(seed), np.random.default_rng(seed).bytes(14_950)
    endless = broadcast({"out": content}, math.inf)
    name, *packets = itertools.islice(endless, 600)
    packets = [packet for packet in packets if not is_name(packet)][150 * (seed % 2) :]
    chosen = rng.permutation(250)[:153]
    *shares, last = np.array_split(chosen, rng.integers(2, 5))
    for share in shares:
        assert run([name, *(packets[i] for i in share)])["problem"]
    assert run([packets[i] for i in last])["problem"] is None
    assert contents(tmp_path) == {"out": content}


@pytest.mark.parametrize("seed", range(12))
def test_a_folder_from_two_halves(seed, tmp_path, own_cache):
    rng = np.random.default_rng(seed)
    files = {f"f{i}": rng.bytes(int(rng.integers(400))) for i in range(5)}
    packets = flat(runs := by_file(files))
    cut = int(rng.integers(1, len(packets) - 2)) if seed else len(runs["f0"])
    assert receive(FolderDelivery(tmp_path), packets[:cut])["problem"]
    report = receive(
        FolderDelivery(tmp_path), packets[int(rng.integers(cut + 1)) if seed % 2 else cut :]
    )
    assert (report["problem"], len(report["files"]), contents(tmp_path)) == (None, 5, files)
    assert not list(own_cache.rglob("*.jsonl"))


def test_files_that_had_all_their_packets_need_none_again(rng, tmp_path):
    runs, first = (
        by_file(files := {name: rng.bytes(250) for name in "abc"}),
        FolderDelivery(tmp_path),
    )
    for packet in runs["a"] + runs["b"]:
        first.take(packet)
    first.close()
    assert (receive(FolderDelivery(tmp_path), runs["c"])["problem"], contents(tmp_path)) == (
        None,
        files,
    )


def moves(delivery, packet):
    """Whether the packet is news, which puts off a receive's timeout."""
    useful, delivery.pace.moved_at = delivery.useful, -math.inf
    delivery.take(packet)
    return delivery.useful > useful or delivery.pace.moved_at > -math.inf


@pytest.mark.parametrize("had", [0, 29, 30])
def test_the_rest_of_a_whole_file_is_no_silence_while_another_is_to_follow(had, rng, tmp_path):
    files = {"a": rng.bytes(3000), "b": b"second"}
    name, *packets = broadcast(files, 50)
    receive(FolderDelivery(tmp_path), [name, *packets[30 - had : 30]])
    delivery = feed(FolderDelivery(tmp_path), [name])
    for packet in packets[:45]:
        assert moves(delivery, packet)
        delivery.mend()
    assert (receive(delivery, packets[45:])["problem"], contents(tmp_path)) == (None, files)


@pytest.mark.parametrize("is_done", [False, True])
def test_an_endless_sender_of_a_stored_file_is_not_news_for_ever(is_done, tmp_path):
    files = {"a": bytes(3000), "b": b"second"}
    runs, endless = by_file(files), list(itertools.islice(broadcast(files, math.inf), 1000))
    repairs = [packet for packet in endless if packet[2] == 2]
    repairs = [packet for packet in repairs if packet[3:11] == runs["a"][0][3:11]]
    receive(FolderDelivery(tmp_path), runs["a"])
    delivery = feed(FolderDelivery(tmp_path), runs["b"][: None if is_done else 1])
    assert delivery.finished == is_done
    assert not any([moves(delivery, packet) for packet in repairs][0 if is_done else 300 :])
    assert len(repairs) > 400


def test_a_stored_file_that_comes_again_before_its_name_is_not_kept_twice(tmp_path):
    runs = by_file(files := {"a": b"first", "b": b"second"})
    receive(FolderDelivery(tmp_path), runs["a"])
    delivery = feed(FolderDelivery(tmp_path), runs["a"][1:2])
    assert (receive(delivery, runs["b"])["problem"], contents(tmp_path)) == (None, files)


@pytest.mark.parametrize("cache", ["a file", "no home", "garbage"])
def test_a_cache_that_is_of_no_use_costs_only_a_second_copy(
    cache, rng, tmp_path, own_cache, monkeypatch
):
    runs = by_file({"a": b"first", "b": b"second"})
    if cache != "garbage":
        (own_cache / "file").touch()
        monkeypatch.setenv("XDG_CACHE_HOME", str(own_cache / "file") if cache == "a file" else "")
        monkeypatch.setenv("HOME", "nowhere")
        monkeypatch.chdir(tmp_path)
    receive(FolderDelivery(tmp_path), runs["a"])
    for ledger in own_cache.rglob("*.jsonl"):
        ledger.write_bytes(b'[1]\n{"a": 1, "b": 2}\n[1e18, 5, 1]\n' + rng.bytes(999))
    assert receive(FolderDelivery(tmp_path), flat(runs))["problem"] is None
    assert contents(tmp_path) == {"a": b"first", "a (2)": b"first", "b": b"second"}


@pytest.mark.parametrize("since", ["edited", "removed", "a month", "another send"])
def test_what_an_earlier_receive_stored_counts_only_while_it_holds(since, tmp_path, monkeypatch):
    runs = by_file({"a": b"first", "b": b"second"})
    receive(FolderDelivery(tmp_path), runs["a"])
    if since == "edited":
        (tmp_path / "a").write_bytes(b"yours")
        os.utime(tmp_path / "a", (0, 0))  # the clock may not have ticked
    elif since == "removed":
        (tmp_path / "a").unlink()
    elif since == "a month":
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + 31 * 86400)
    else:
        assert receive(FolderDelivery(tmp_path), broadcast({"c": b"third"}))["problem"] is None
    report = receive(FolderDelivery(tmp_path), runs["b"])
    assert report["files_missing"] == (since != "another send")


def test_a_spare_copy_that_the_user_has_edited_is_not_removed(tmp_path):
    runs = by_file({"a": b"first", "b": b"second"})
    receive(FolderDelivery(tmp_path), runs["a"])
    delivery = feed(FolderDelivery(tmp_path), runs["a"][1:2])
    (spare,) = tmp_path.glob("received-*")
    spare.write_bytes(b"the user's")
    receive(delivery, runs["b"])
    assert spare.read_bytes() == b"the user's"


def test_a_partial_that_has_a_second_name_is_not_written_into(run, rng, tmp_path):
    content, name, packets = sent(rng)
    run(name + packets[:25])
    os.link(tmp_path / "out.partial", backup := tmp_path / "backup")
    before = backup.read_bytes()
    assert run(name + packets[25:])["problem"] is None
    assert ((tmp_path / "out").read_bytes(), backup.read_bytes()) == (content, before)


def test_a_receiver_that_is_killed_at_any_moment(run, rng, tmp_path, tmp_path_factory, monkeypatch):
    """What the disk holds before each write is what a kill would leave."""
    content, name, packets = sent(rng, 750, redundancy=50)
    moments, write = [], Storage.write

    def note_and_write(*arguments):
        moments.append(contents(tmp_path))
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Storage, "write", note_and_write)
        run(name + packets[3:])
    assert len(moments) > 12
    for moment in moments:
        folder = tmp_path_factory.mktemp("killed")
        for file, data in moment.items():
            (folder / file).write_bytes(data)
        assert receive(run.make(folder), name + packets[:8])["problem"] is None
        assert {k: v for k, v in contents(folder).items() if v} == {"out": content}


@pytest.mark.parametrize("seed", range(10))
def test_damage_to_what_was_left_never_blocks_the_file(seed, run, tmp_path):
    rng = np.random.default_rng(seed)
    content, name, packets = sent(rng, redundancy=20)
    run(name + packets[:30] + packets[50:])
    victim = sorted(tmp_path.iterdir())[seed % 2]
    data = victim.read_bytes()
    victim.write_bytes(
        [flipped(data, rng), data[: rng.integers(len(data))], rng.bytes(len(data)), data * 2, b""][
            seed // 2
        ]
    )
    report = run(name + packets[30:50])
    assert report["complete"] == (tmp_path / "out").exists()
    assert report["complete"] or (seed > 1 and run(name + packets[:50])["complete"])
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize("wrong", [3, 55])
@pytest.mark.parametrize("first", [40, 60])
def test_a_wrong_packet_of_an_earlier_receive_is_outlived(wrong, first, run, rng, tmp_path):
    content, name, packets = sent(rng, redundancy=20)
    spoiled = [flipped(p, rng, 25) if i == wrong else p for i, p in enumerate(packets)]
    assert run(name + spoiled[1:first] + spoiled[55:56])["problem"] or (wrong, first) == (55, 60)
    if not (tmp_path / "out").exists():
        assert run(name + packets[:9:-1] + packets[:10])["problem"] is None
    assert contents(tmp_path) == {"out": content}


def test_a_later_round_puts_a_wrong_piece_right(run, rng, tmp_path):
    content, name, packets = sent(rng)
    delivery = feed(run.make(tmp_path), [*name, flipped(packets[0], rng, 25), *packets[1:]])
    assert "checksum is wrong" in delivery.report()["problem"]
    assert delivery.finished
    assert receive(delivery, packets)["problem"] is None
    assert contents(tmp_path) == {"out": content}


@pytest.mark.parametrize("theirs", ["the user's", "a link", "in place of ours", "another file's"])
def test_a_partial_that_is_not_this_files_is_left_alone(theirs, run, rng, tmp_path):
    (content, name, packets), partial = sent(rng), tmp_path / "out.partial"
    if theirs == "another file's":
        _, other_name, other = sent(rng)
        run(other_name + other[:45])
    else:
        if theirs == "in place of ours":
            run(name + packets[:25])
        if theirs == "a link":
            partial.symlink_to("precious")
        partial.write_bytes(rng.bytes(len(content)))
    before = partial.read_bytes()
    run(name + packets[25:])
    assert run(name + packets[:25])["problem"] is None
    assert ((tmp_path / "out").read_bytes(), partial.read_bytes()) == (content, before)
    assert not list(tmp_path.glob("out*2*"))


@pytest.mark.parametrize("how", ["halves", "with repair", "with zeros", "damaged"])
def test_a_partial_without_a_journal_is_of_use(how, run, rng, tmp_path):
    content = rng.bytes(4950) if how != "with zeros" else bytes(500) + rng.bytes(4450)
    name, *packets = broadcast({"out": content}, 10)
    kept = flipped(content[:3000], rng) if how == "damaged" else content[:3000]
    (tmp_path / "out.partial").write_bytes(kept := kept + bytes(1950))
    report = run([name, *(packets[33:] if how == "with repair" else packets[30:50])])
    assert report["complete"] == (how != "damaged")
    assert report["complete"] or run([name, *packets[:30]])["complete"]
    assert contents(tmp_path) == {"out": content, "out.partial": kept}


def test_the_file_may_come_again_in_packets_of_another_size(run, rng, tmp_path):
    content, name, packets = sent(rng)
    run(name + packets[:9])
    smaller, larger = (list(broadcast({"out": content}, 0, size)) for size in (70, 300))
    assert run(smaller[:9] + larger)["problem"] is None
    assert contents(tmp_path) == {"out": content}


def test_two_receivers_do_not_share_a_partial(rng, tmp_path):
    content, name, packets = sent(rng)
    first, second = (feed(FileDelivery(tmp_path / "out"), name + packets[:9]) for _ in "12")
    assert [receive(one, packets[9:])["problem"] for one in (first, second)] == [None, None]
    assert contents(tmp_path) == {"out": content}


def test_a_partial_that_is_removed_during_a_stop_is_begun_again(run, rng, tmp_path):
    content, name, packets = sent(rng)
    (delivery := feed(run.make(tmp_path), name + packets[:30])).settle()
    (tmp_path / "out.partial").unlink()
    assert receive(delivery, packets[30:])["problem"]
    assert receive(delivery, packets[:30])["problem"] is None
    assert contents(tmp_path) == {"out": content}


@pytest.mark.parametrize("mode", [0o600, 0o444, 0o640, 0o4755])
@pytest.mark.parametrize("name", ["real", "link"])
def test_a_replaced_file_keeps_its_permissions(mode, name, rng, tmp_path):
    (content, _, packets), real = sent(rng), tmp_path / "real"
    real.write_bytes(b"old")
    (tmp_path / "link").symlink_to("real")
    if os.geteuid() == 0:
        os.chown(real, 1234, 4321)
    real.chmod(mode)
    before = real.stat()
    receive(FileDelivery(tmp_path / name), packets[:9])
    assert {path.stat().st_mode & 0o077 for path in tmp_path.glob("*.partial")} == {0}
    receive(FileDelivery(tmp_path / name), packets[9:])
    after = real.stat()
    assert (stat.S_IMODE(after.st_mode), after[4:6]) == (mode & 0o777, before[4:6])
    assert (contents(tmp_path), (tmp_path / "link").is_symlink()) == (
        {"real": content, "link": content},
        True,
    )


def test_an_output_with_the_longest_name(rng, tmp_path):
    (content, _, packets), name = sent(rng), "n" * 255
    for share in (packets[:9], packets[9:]):
        receive(FileDelivery(tmp_path / name), share)
    assert contents(tmp_path) == {name: content}


def test_a_disk_that_fills_is_named_and_the_receive_goes_on_later(run, rng, tmp_path, monkeypatch):
    content, name, packets = sent(rng, 99_950, chunk_bytes=5000)
    delivery = feed(run.make(tmp_path), name + packets[:15])

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Storage, "write", full)
        assert "No space left" in receive(delivery, packets[15:])["problem"]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=30_000))
    assert run(name + packets[15:])["problem"] is None
    assert contents(tmp_path) == {"out": content}


def test_a_file_that_cannot_fit_ends_the_wait_at_once(run, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=4949))
    _, name, packets = sent(rng)
    delivery = feed(run.make(tmp_path), name + packets[:1])
    assert delivery.error or delivery.finished
    assert "4950 bytes would not fit" in receive(delivery, [])["problem"]
    assert not contents(tmp_path)


def test_what_a_receive_may_write_into_is_listed(rng, tmp_path):
    _, name, packets = sent(rng)
    assert paths_written(tmp_path / "out") == [tmp_path / "out", tmp_path / "out.partial"]
    receive(FileDelivery(tmp_path / "out"), name + packets[:9])
    assert set(paths_written(tmp_path / "out")) > set(tmp_path.iterdir())
    receive(FolderDelivery(inbox := tmp_path / "inbox"), name + packets[:9])
    assert set(paths_written(inbox)) == set(inbox.iterdir())
