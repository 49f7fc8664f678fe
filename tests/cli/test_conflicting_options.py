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
    ],
)
def test_they_are_refused_before_anything_is_written(words, message, run, tmp_path):
    status, result = run(words)
    assert (status, [path.name for path in tmp_path.iterdir()]) == (2, ["in"])
    assert message in result["error"]


def test_a_preset_that_is_named_wins_over_the_recordings(run, tmp_path):
    assert run("send in --to x.sigmf-meta --preset usrp")[0] == 0
    assert run("send in --to y.sigmf-meta --preset hackrf --rate 10M")[0] == 0
    (tmp_path / "x.sigmf-data").replace(tmp_path / "y.sigmf-data")
    assert run("receive --from y.sigmf-meta -o out --preset usrp")[1]["complete"]
