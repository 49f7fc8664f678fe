# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's block: what it logs and reports, and its interface."""

import json
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm

from support import flowgraphs as fg
from support.processes import NEEDS_TUN, NO_NETWORK, ROOT, finish, start

LINK = ncgfdm.Link.preset("hackrf")


def joined(near, far):
    top = gr.top_block()
    top.msg_connect(near, "pdus", far, "pdus")
    top.msg_connect(far, "pdus", near, "pdus")
    return top


def run_until(top, condition):
    top.start()
    try:
        fg.wait_until(condition)
    finally:
        top.stop()
    fg.wait(top)


def log_of(capfd):
    text = []
    return lambda: text.extend(capfd.readouterr()) or "".join(text)


def test_the_log_names_the_cause_while_it_runs_and_when_it_stops(capfd):
    ends, log = [ncgfdm.tunnel(LINK), ncgfdm.tunnel(LINK, network="b", on_news=len)], log_of(capfd)
    run_until(joined(*ends), lambda: "another network" in log())
    assert "never came up: the tunnel that is heard is of another network" in log()
    assert ends[0].stats()["state"] == ends[0].report()["state"] == "other_network"


@pytest.mark.parametrize(
    ("far_link", "change", "cause"),
    [
        (ncgfdm.Link.preset("usrp"), lambda: blocks.copy(8), "--preset usrp"),
        (LINK, blocks.conjugate_cc, "--swap-iq"),
    ],
    ids=["preset", "mirror"],
)
def test_it_finds_its_receiver_and_says_why_that_decodes_nothing(far_link, change, cause, capfd):
    top, near, far = gr.top_block(), ncgfdm.tunnel(LINK), ncgfdm.tunnel(far_link, on_news=len)
    log = log_of(capfd)
    top.msg_connect(far, "pdus", tx := ncgfdm.transmitter(far_link), "pdus")
    top.connect(fg.source(np.zeros(10)), ncgfdm.receiver(LINK))  # another link's
    top.connect(tx, change(), rx := ncgfdm.receiver(LINK))
    top.msg_connect(rx, "pdus", near, "pdus")
    run_until(top, lambda: cause in log())
    assert near.stats()["state"] == "other_settings"
    assert cause in near.report()["problem"]


@pytest.mark.parametrize("method", ["poll", "receive", "offer", "news"])
def test_an_error_in_any_thread_is_told_and_ends_the_tunnel(method, monkeypatch, capfd):
    near, far = (ncgfdm.tunnel(LINK, simulated=True) for _ in range(2))

    def has_failed():
        if near.stats()["up"]:
            monkeypatch.setattr(
                near._health if method == "news" else near._session, method, lambda *_: 1 / 0
            )
            near._post(pmt.intern("ip"), fg.pdu(b"a packet"))
        return near.has_failed()

    run_until(joined(near, far), has_failed)
    assert "ZeroDivisionError" in near.report()["problem"]
    assert not near.stats()["up"]
    assert "".join(capfd.readouterr()).count("ZeroDivisionError") == 1


def in_a_namespace(script, *words):
    command = [*NO_NETWORK, sys.executable, "-c", PRELUDE + script, *words]
    done = finish(start(command, cwd=ROOT / "tests"))
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


PRELUDE = """
import json, os, socket, subprocess, sys
from gnuradio import gr, ncgfdm
LINK = ncgfdm.Link.preset("hackrf")
def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, errors="replace").stdout
"""
LEGAL = {
    name: name
    for name in (
        *("fifteen.bytes-x", ".a", "...", "-6", "--", "-", "up", "dev", "help", "h", "type", "if1"),
        *("a,UP,b", "{}", "a@b", "$(x)'\"", "функ", "空中0", "\udcff\udcfe", "\x01"),
    )
} | {"air%d": "air0", "%d-b": "0-b"}
ILLEGAL = {
    "sixteen.bytes-xx": "16 bytes",
    "функфунк": "16 bytes",
    "voilà": "A0",
    **dict.fromkeys(["a/b", "a:1", "a b", "a\n", "a\0"], "no slash, colon or white space"),
    **dict.fromkeys([".", "..", "all", "default"], "keeps it for itself"),
    **dict.fromkeys(["a%s", "%d%d", "100%"], "one %d"),
    "lo": "no TUN interface",
}


@NEEDS_TUN
def test_a_name_works_if_and_only_if_linux_takes_it():
    script = """
import fcntl, struct
def linux_takes(raw):
    with open("/dev/net/tun", "rb", 0) as device:
        try:
            fcntl.ioctl(device, 0x400454CA, struct.pack("16sH22x", raw, 0x1001))
        except OSError:
            return False
    return len(raw) < 16 and b"\\0" not in raw

results, before = {}, len(socket.if_nameindex())
for name in json.loads(sys.argv[1]):
    takes = linux_takes(os.fsencode(name))
    try:
        end = ncgfdm.tunnel(LINK, "10.0.0.1/24", name)
    except ValueError as error:
        results[name] = takes, str(error)
        continue
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(("10.0.0.2", 9))  # there is a route only if it is up and has its address
    results[name] = takes, end.interface
    end.close()
    assert len(socket.if_nameindex()) == before
print(json.dumps(results))
"""
    results = in_a_namespace(script, json.dumps([*LEGAL, *ILLEGAL]))
    assert {name: results[name] for name in LEGAL} == {a: [True, b] for a, b in LEGAL.items()}
    for name, reason in ILLEGAL.items():
        assert not results[name][0]
        assert reason in results[name][1]


@NEEDS_TUN
def test_it_follows_what_is_done_to_its_interface():
    script = """
import pmt
from support import flowgraphs as fg
from support.tunnel_air import udp

top, far, said = gr.top_block(), ncgfdm.tunnel(LINK), []
near = ncgfdm.tunnel(LINK, "10.0.0.1/24, fd00::1/64", "air0", on_news=said.append)
top.msg_connect(near, "pdus", far, "pdus")
top.msg_connect(far, "pdus", near, "pdus")

def until_said(text):
    fg.wait_until(lambda: text in " ".join(said))

def path_mtu(family, address, level, option):
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((address, 9))
        probe.send(bytes(8900))
        fg.wait_until(lambda: probe.getsockopt(level, option) < 9000)
        return probe.getsockopt(level, option)

with socket.socket(type=socket.SOCK_DGRAM) as early:  # more than Linux keeps for a reader
    ip("link", "set", "air0", "txqueuelen", "100")
    for _ in range(150):
        early.sendto(b"x", ("10.0.0.2", 9))
top.start()
until_said("answers")
ip("link", "set", "air0", "mtu", "9000")
until_said("MTU of 9000")
mtus = path_mtu(socket.AF_INET, "10.0.0.2", 0, 14), path_mtu(socket.AF_INET6, "fd00::2", 41, 24)
ip("link", "set", "air0", "down", "mtu", "1500", "name", "air1")
until_said("is down")
port, packet = pmt.intern("ip"), fg.pdu(udp(1, 0))
fg.wait_until(lambda: far._post(port, packet) or near.stats()["packets_refused"])
down = near.report()
ip("link", "set", "air1", "up")
until_said("up again")
addresses, again = ip("address", "show", "air1"), near.report()
ip("link", "delete", "air1")
fg.wait_until(near.has_failed)
top.stop()
fg.wait(top)
near.close()
print(json.dumps([mtus, down, addresses, again, near.report()]))
"""
    mtus, down, addresses, again, deleted = in_a_namespace(script)
    assert mtus == [8784, 8784]
    assert 50 <= down["packets_overflowed"] < 60
    assert (down["packets_too_large"], down["packets_delivered"]) == (2, 0)
    assert "the interface is down" in down["problem"]
    assert "fd00::1/64" in addresses
    assert again["problem"] is None
    assert not any("MTU of" in warning for warning in again["warnings"])
    assert "the interface was deleted" in deleted["problem"]
