# SPDX-License-Identifier: GPL-3.0-or-later
"""A receive succeeds if all that was announced is there, and only then."""

import os
import sys
import time

import numpy as np
import pytest
from gnuradio.ncgfdm.transport import folder_delivery
from gnuradio.ncgfdm.transport.file_delivery import FileDelivery
from gnuradio.ncgfdm.transport.folder_delivery import FolderDelivery
from gnuradio.ncgfdm.transport.mender import Mender

from support.files import (
    broadcast,
    by_file,
    contents,
    feed,
    flat,
    is_name,
    receive,
)


def random_files(rng, names):
    return {name: rng.bytes(int(rng.integers(150, 600))) for name in names}


def interleaved(rng, sends):
    turns = rng.permutation([number for number, send in enumerate(sends) for _ in send])
    packets = list(map(iter, sends))
    return [next(packets[number]) for number in turns]


@pytest.mark.parametrize("seed", range(40))
def test_the_count_over_several_sends(seed, tmp_path):
    """Each send is heard of, and one from 1.1.0 by its first file: else nobody could know of it."""
    rng, sends, whole, count = np.random.default_rng(seed), [], {}, 0
    for sender in range(rng.integers(1, 4)):
        files = random_files(rng, [f"{sender}-{i}" for i in range(rng.integers(1, 4))])
        runs, witness = by_file(files, seed % 2), rng.integers(len(files)) * (seed % 2)
        for place, name in enumerate(files):
            fate = rng.choice(["whole", "holed", "lost"], p=[0.7, 0.1, 0.2])
            if fate == "lost" and place != witness:
                del runs[name]
            elif fate == "holed":
                del runs[name][1]
            else:
                whole[name] = files[name]
        sends.append(flat(runs) * int(rng.integers(1, 3)))
        count += len(files)
    packets = interleaved(rng, sends) if seed % 4 > 1 else [p for send in sends for p in send]
    report = receive(delivery := FolderDelivery(tmp_path), packets)
    assert {k: v for k, v in contents(tmp_path).items() if not k.endswith(".partial")} == whole
    assert report["files_missing"] == count - len(whole)
    assert (
        delivery.finished == report["complete"] == (not report["problem"]) == (count == len(whole))
    )


def test_halves_of_two_sends_are_not_taken_for_one(rng, tmp_path):
    first, second = by_file(random_files(rng, "ab")), by_file(random_files(rng, "cd"))
    assert receive(FolderDelivery(tmp_path), first["a"] + second["d"])["files_missing"] == 2


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize(("again", "lost"), [("ac", ""), ("cb", ""), ("cd", "c"), ("cd", "d")])
def test_a_send_that_shares_a_file_with_the_last(again, lost, marked, rng, tmp_path):
    files = random_files(rng, "abcd")
    first, second = (by_file({n: files[n] for n in names}, marked) for names in ("ab", again))
    second.pop(lost, None)
    report = receive(FolderDelivery(tmp_path), flat(first) + flat(second))
    assert contents(tmp_path) == {name: files[name] for name in {*first, *second}}
    assert report["files_missing"] == len(lost)


@pytest.mark.parametrize(("again", "missing"), [("bd", 0), ("dcbe", 0), ("b", 1), ("be", 1)])
def test_files_that_were_never_heard_may_be_sent_again_alone(again, missing, rng, tmp_path):
    files = random_files(rng, "abcde")
    first = by_file({name: files[name] for name in "abcd"})
    second = flat(by_file({name: files[name] for name in again}, chunk_bytes=70))
    report = receive(FolderDelivery(tmp_path), first["a"] + first["c"] + second)
    assert bool(report["files_missing"]) == bool(missing)


@pytest.mark.parametrize("marked", [True, False])
def test_a_file_whose_names_were_lost_still_counts(marked, rng, tmp_path, monkeypatch):
    runs = by_file(files := random_files(rng, "abc"), marked)
    runs["b"] = runs["b"][1:-2]
    delivery = feed(FolderDelivery(tmp_path), flat(runs))
    monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 60)
    assert delivery.finished
    assert receive(delivery, [])["problem"] is None
    assert sorted(contents(tmp_path).values()) == sorted(files.values())


def test_a_strangers_nameless_file_does_not_stand_in(rng, tmp_path):
    packets = by_file(random_files(rng, "ab"))["a"] + by_file(random_files(rng, "x"))["x"][1:-2]
    assert receive(FolderDelivery(tmp_path), packets)["files_missing"] == 1


@pytest.mark.parametrize("make", [FolderDelivery, lambda folder: FileDelivery(folder / "a")])
def test_it_waits_for_a_name_that_follows_its_file(make, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 1.0)
    run = by_file(files := random_files(rng, "ab"))["a"]
    delivery = feed(make(tmp_path), run[1:-2])
    assert not delivery.finished
    report = receive(delivery, run[-2:])
    assert report["files_missing"] + report.get("other_files", 0) == 1
    assert contents(tmp_path) == {"a": files["a"]}


@pytest.mark.parametrize("others", ["announced", "whole", "one piece", "a name", "none"])
def test_one_output_does_not_pass_over_other_files_in_silence(others, rng, tmp_path):
    files = random_files(rng, "ab")
    ours, theirs = (flat(by_file({name: files[name]})) for name in "ab")
    packets = {
        "announced": by_file(files)["a"],
        "whole": ours[:2] + interleaved(rng, [ours[2:], theirs]),
        "one piece": ours + theirs[1:2],
        "a name": theirs[-1:] + ours,
        "none": [*ours, b"no part of a file", *ours],
    }[others]
    report = receive(FileDelivery(tmp_path / "out"), packets)
    assert contents(tmp_path) == {"out": files["a"]}
    assert (report["other_files"], report["problem"]) == (others != "none", None)


def test_many_unfinished_files_take_few_descriptors_and_none_is_lost(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(folder_delivery, "_MOST_ARRIVALS", 100)
    runs = by_file(files := {f"f{i}": rng.bytes(200) for i in range(250)})
    before = len(os.listdir("/dev/fd"))
    delivery = feed(FolderDelivery(tmp_path), (p for run in runs.values() for p in run[:2]))
    assert len(os.listdir("/dev/fd")) < before + 70
    assert delivery.report()["files_missing"] == len(delivery.report()["partial_files"]) == 250
    report = receive(delivery, (run[2] for run in runs.values()))
    assert (report["problem"], report["partial_files"], contents(tmp_path)) == (None, [], files)


@pytest.mark.parametrize("seed", range(5))
def test_with_the_mender_in_its_thread_and_interruptions(seed, tmp_path, monkeypatch, request):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(folder_delivery, "_MOST_OPEN", 2)
    usual = sys.getswitchinterval()
    request.addfinalizer(lambda: sys.setswitchinterval(usual))
    sys.setswitchinterval(1e-5)
    pool = list(random_files(rng, range(15)).values())
    sends = [{f"{s}{i}": pool[rng.integers(15)] for i in range(12)} for s in "ab"]
    rounds = [list(broadcast(files, 30, 100 - 30 * i)) for i, files in enumerate(sends)]
    lossy = [packet for packet in interleaved(rng, rounds) if is_name(packet) or rng.random() > 0.5]
    for packets in (lossy[: len(lossy) // 2], lossy[len(lossy) // 2 :] + interleaved(rng, rounds)):
        mender = Mender(delivery := FolderDelivery(tmp_path))
        mender.start(list)
        for packet in packets:
            delivery.take(packet)
            mender.note_packet()
            mender.keep_up(lambda: rng.random() < 0.02)
        mender.close()
        assert (mender.fault, delivery.error) == (None, None)
    assert (delivery.report()["problem"], delivery.finished) == (None, True)
    assert contents(tmp_path) == sends[0] | sends[1]


def test_a_twin_is_no_copy_of_a_file_that_was_edited_after_its_name_came(rng, tmp_path):
    runs = by_file(dict.fromkeys("ab", content := rng.bytes(333)))
    (delivery := feed(FolderDelivery(tmp_path), runs["a"])).take(runs["b"][0])
    (tmp_path / "a").write_bytes(content[::-1])
    delivery.mend()
    assert receive(delivery, runs["b"][1:])["problem"] is None
    assert contents(tmp_path) == {"a": content[::-1], "b": content}


@pytest.mark.parametrize("first_is", ["left", "edited", "moved"])
def test_twins_are_files_of_their_own(first_is, rng, tmp_path):
    runs = by_file(dict.fromkeys("ab", content := rng.bytes(333)))
    delivery = feed(FolderDelivery(tmp_path), runs["a"])
    if first_is == "edited":
        (tmp_path / "a").write_bytes(content[::-1])
    elif first_is == "moved":
        (tmp_path / "a").rename(tmp_path / "elsewhere")
    assert receive(delivery, runs["b"])["problem"] is None
    assert ((tmp_path / "b").read_bytes(), (tmp_path / "b").stat().st_nlink) == (content, 1)
    assert len(contents(tmp_path)) == 2


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("logs.tar.gz", "logs.tar.gz", "logs (2).tar.gz"),
        ("v1.2.3.zip", "v1.2.3.zip", "v1.2.3 (2).zip"),
        ("Dr. No", "Dr. No", "Dr. No (2)"),
        ("a\\b.txt", "a_b.txt", "a_b (2).txt"),
        ("ü" * 124 + ".tar.xz", "ü" * 96 + ".tar.xz", "ü" * 96 + " (2).tar.xz"),
    ],
)
def test_a_name_keeps_its_extension(name, first, second, tmp_path):
    packets = [*broadcast({name: b"1"}), *broadcast({name: b"2", "z": b"3"})]
    receive(FolderDelivery(tmp_path), packets)
    assert contents(tmp_path) == {first: b"1", second: b"2", "z": b"3"}


def test_a_marked_name_ends_in_the_name_as_earlier_releases_read_it():
    bodies = {p[25:] for p in broadcast({"a.txt": b"1", "": b"2"}) if is_name(p)}
    assert {body.rstrip(b"/").rpartition(b"/")[2].strip(b".") for body in bodies} == {b"a.txt", b""}
