# SPDX-License-Identifier: GPL-3.0-or-later
"""The list of public names has only grown since each release."""

import re
import subprocess

import pytest

from support.processes import ROOT

LIST = "tests/data/public_api.txt"


def entries(text):
    """Each name with its arguments in order, or with its choices. A GRC default is left out, since
    it is only for a newly placed block: tests/grc holds the flowgraphs that releases saved."""
    for line in text.splitlines():
        if line.startswith("ncgfdm"):
            name, _, arguments = line.partition("(")
            yield name, arguments[:-1].split(", ") if arguments[:-1] else []
        elif match := re.fullmatch(r"(grc \S+ \w+)=.*?(?: (\S+\|\S+))?", line):
            yield match[1], set(filter(None, (match[2] or "").split("|")))
        else:
            name, choices = re.fullmatch(r"(.*?)(?: (\S+\|\S+))?", line).groups("")
            yield name, set(filter(None, choices.split("|")))


@pytest.mark.parametrize("commit", ["9c610f7", "f1c990e"])
def test_nothing_was_taken_away(commit):
    released = subprocess.check_output(["git", "show", f"{commit}:{LIST}"], cwd=ROOT, text=True)
    # That flush was too short, and a radio's driver discarded the last packets.
    released = released.replace("flush=655360", "flush=6291456")
    now = dict(entries((ROOT / LIST).read_text()))
    for name, then in entries(released):
        if isinstance(then, set):
            assert then <= now[name], name
            continue
        places = [argument for argument in then if not argument.startswith("**")]
        assert now[name][: len(places)] == places, name
        added = set(now[name]) - set(then)
        assert all("=" in argument or argument[0] == "*" for argument in added), name
        assert set(then) <= set(now[name]), name
