# SPDX-License-Identifier: GPL-3.0-or-later
"""The command lines of earlier releases, run by those releases and by this one."""

import json
import re
import shlex
import subprocess

import numpy as np
import pytest

from support.processes import COMMAND, NO_NETWORK, ROOT, finish, start
from support.releases import environment_of

COMMITS = {"1.0.0": "9c610f7", "1.1.0": "f1c990e"}
# These need a radio, a peer, a screen, minutes or the user's home.
LEFT_OUT = re.compile(
    r"(--to|--from) (uhd|hackrf|soapy|zmq)|udp:|--live|--trace|doctor|register|figures|tunnel|\|"
)
#: Beside those in each release's manual. Each is run in turn, in one folder.
MORE = {
    "1.0.0": [
        "send photo.jpg --to x.wav --format ci8",
        "receive --from x.wav --format ci8 -o a",
        "send photo.jpg --to y.wav --format cf32 --rate 1000000.5",
        "receive --from y.wav --format cf32 --rate 1000000.5 -o b",
        "send photo.jpg --to x.cs16 --lo-offset 1M --code-rate none --order 2 --packet-bytes 8975",
        "receive --from x.cs16 --lo-offset 1M -o c --timeout 9",
        "send photo.jpg --to usrp --format cu8 --smoothing windowed --preset USRP",
        "receive --from usrp --format cu8 --preset usrp -o d",
    ],
    "1.1.0": [
        "send photo.jpg --names --to x.wav --peak 7 --notch 1M:1.2M --smoothing least-squares",
        "receive --from x.wav -o in/",
        "send photo.jpg --stream --to y.cf32 --dac-bits 12 --guard 50 --max-delay 1",
        "receive --from y.cf32 --stream -o a",
        "spectrum --from x.wav --offsets 1.2,3M --dac-bits 8 --shaping on",
    ],
}


def lines_of(version):
    def git(*words):
        return subprocess.check_output(["git", *words], cwd=ROOT, text=True)

    pages = git("ls-tree", "-r", "--name-only", COMMITS[version], "docs", "README.md").split()
    text = "".join(
        git("show", f"{COMMITS[version]}:{page}") for page in pages if page[-3:] == ".md"
    )
    blocks = "".join(re.findall(r"(?ms)^ *```sh\n(.*?)^ *```", text))
    found = re.findall(r"(?m)^ *(?:\S*/)?ncgfdm (.*)", blocks)
    lines = [shlex.split(line, comments=True) for line in [*dict.fromkeys(found), *MORE[version]]]
    return [words for words in lines if not LEFT_OUT.search(" ".join(words))]


def run(words, folder, environment=None):
    done = finish(start([*NO_NETWORK, *COMMAND, *words, "--json"], environment, cwd=folder))
    return done.returncode, json.loads(done.stdout)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("version", COMMITS)
def test_each_line_does_what_it_did(version, tmp_path):
    content, environment = np.random.default_rng(1).bytes(60_000), environment_of(version)
    then, now, lines = tmp_path / "then", tmp_path / "now", lines_of(version)
    for folder in (then, now):
        folder.mkdir()
        (folder / "photo.jpg").write_bytes(content)
        (folder / "examples").symlink_to(ROOT / "examples")
    assert len(lines) > 15
    for words in lines:
        (status, theirs), (our_status, ours) = run(words, then, environment), run(words, now)
        assert (status, our_status) == (0, 0), (words, ours)
        assert theirs.keys() <= ours.keys(), words
        for name in theirs.keys() & {
            "bytes",
            "complete",
            "output",
            "packets",
            "packets_ok",
            "files",
        }:
            assert ours[name] == theirs[name], (words, name)
        if words[0] == "receive":  # and what that release sent, in place of our own
            assert run([*words, "-o", "again"], then)[0] == 0, words
            assert (then / "again").read_bytes() == content
    assert {path.name for path in now.iterdir()} | {"again"} == {
        path.name for path in then.iterdir()
    }


@pytest.mark.parametrize(
    ("version", "words"), [("1.0.0", ["--code", "convolutional"]), ("1.1.0", [])]
)
def test_an_earlier_release_receives_what_we_send(version, words, tmp_path, rng):
    (tmp_path / "in").write_bytes(content := rng.bytes(30_000))
    assert run(["send", "in", "--to", "x.sigmf-meta", "--format", "ci8", *words], tmp_path)[0] == 0
    receive = ["receive", "--from", "x.sigmf-meta", "-o", "out"]
    assert run(receive, tmp_path, environment_of(version))[0] == 0
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize(
    ("words", "to_add"),
    [
        ("", "--code convolutional --smoothing low-interference"),
        ("--format ci8", "--code convolutional"),
        ("--notch 1M:1.2M", "--code convolutional"),
    ],
)
def test_the_upgrade_step_gives_the_link_of_1_1(words, to_add, tmp_path):
    (tmp_path / "in").write_bytes(b"x")
    links = []
    for more, environment in (("", environment_of("1.1.0")), (to_add, None)):
        assert (
            run(f"send in --to x.sigmf-meta {words} {more}".split(), tmp_path, environment)[0] == 0
        )
        links.append(json.loads((tmp_path / "x.sigmf-meta").read_text())["global"]["ncgfdm:link"])
    assert links[0] == links[1]


@pytest.mark.parametrize(
    "line",
    [
        "receive --from x.cf32 -o /dev/full",
        "receive --from cut.cf32 -o out",
        "receive --from x.cf32 --preset usrp -o out",
        "receive --from absent.cf32 -o out",
        "send in --to /dev/full --format cf32",
        "loopback in --snr 0",
    ],
)
def test_what_failed_fails_with_the_same_status_and_keys(line, tmp_path, rng):
    (tmp_path / "in").write_bytes(rng.bytes(9000))
    assert run(["send", "in", "--to", "x.cf32"], tmp_path)[0] == 0
    (tmp_path / "cut.cf32").write_bytes((tmp_path / "x.cf32").read_bytes()[:400_000])
    status, theirs = run(line.split(), tmp_path, environment_of("1.1.0"))
    our_status, ours = run(line.split(), tmp_path)
    assert our_status == status != 0
    assert theirs.keys() <= ours.keys()
