# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that are out of range, or that contradict the end that they are for."""

import json

import pytest
from gnuradio.ncgfdm.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In this process, which is far cheaper. Gives (the exit status, the JSON)."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(bytes(100))
    return lambda words: (main([*words.split(), "--json"]), json.loads(capsys.readouterr().out))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("send in --to x.ci8 --dac-bits 12", "this end has 8 bits"),
        ("send in --to x.cf32 --shaping on", "needs --dac-bits"),
        ("receive --from x.cf32 -o out --timeout=-1", "from 0 up"),
        ("send in --to x.cf32 --rate 8", "slip of unit: write 8M"),
        ("receive --from x.cf32 -o out --rate 107.52", "write 107.52M"),
        ("send in --to x.cf32 --device-rate 2e1", "write 20M"),
        ("send in --to x.cf32 --notch 1.1:1.3", "write 1.1M"),
        ("send in --to x.cf32 --notch 1.1:1.3M", "write 1.1M"),
        ("loopback --notch=-1300:-1100", "or -1300k"),
    ],
)
def test_they_are_refused_before_anything_is_written(words, message, run, tmp_path):
    status, result = run(words)
    assert (status, [path.name for path in tmp_path.iterdir()]) == (2, ["in"])
    assert message in result["error"]


@pytest.mark.parametrize(
    "words", ["--rate 800Hz", "--rate 8000 --notch 1100:1300", "--notch=-1k:1k", "--notch 0:200000"]
)
def test_a_small_frequency_that_is_meant_is_taken(words, run):
    assert run(f"send in --to x.cf32 {words}")[0] == 0


def test_an_offset_that_may_be_a_slip_is_warned_of(tmp_path, capsys):
    (tmp_path / "in").write_bytes(b"x")
    assert main(["send", f"{tmp_path}/in", "--to", f"{tmp_path}/x.cf32", "--lo-offset", "1.5"]) == 0
    assert "--lo-offset is taken as 1.5 Hz: write 1.5M" in capsys.readouterr().err


def test_a_preset_that_is_named_wins_over_the_recordings(run, tmp_path):
    assert run("send in --to x.sigmf-meta --preset usrp")[0] == 0
    assert run("send in --to y.sigmf-meta --preset hackrf --rate 10M")[0] == 0
    (tmp_path / "x.sigmf-data").replace(tmp_path / "y.sigmf-data")
    assert run("receive --from y.sigmf-meta -o out --preset usrp")[1]["complete"]
