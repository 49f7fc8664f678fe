# SPDX-License-Identifier: GPL-3.0-or-later
"""The names that programs, flowgraphs and scripts rely on.

tests/data/public_api.txt is a promise. A release may add to it, and takes nothing away.
"""

import argparse
import dataclasses
import inspect
import shutil
import sys
from pathlib import Path

import yaml
from gnuradio import ncgfdm
from gnuradio.ncgfdm.cli.air import NAMES as CHANNELS
from gnuradio.ncgfdm.cli.main import build_parser

from support.processes import ROOT, start

# What GNU Radio defines for every block.
HOOKS = {
    "start",
    "stop",
    "forecast",
    "general_work",
    "handle_general_work",
    "to_basic_block",
    "set_blkd_input_timer_value",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    fields = (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    ours = [base for base in kind.__mro__ if base.__module__.startswith("gnuradio.ncgfdm")]
    for name in sorted({name for base in ours for name in vars(base)} - fields - HOOKS):
        member = getattr(kind, name)
        if not name.startswith("_"):
            yield name + (signature(member) if callable(member) else "")


def python_names():
    for prefix, module in (("ncgfdm", ncgfdm), ("ncgfdm.analysis", ncgfdm.analysis)):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{prefix}.{name}" + (signature(value) if callable(value) else "")
            if inspect.isclass(value):
                yield from (f"{prefix}.{name}.{member}" for member in members(value))


def grc_names():
    for path in sorted((ROOT / "grc").iterdir()):
        block = yaml.safe_load(path.read_text())
        prefix = f"grc {block['id']}"
        for entry in block["parameters"]:
            options = "|".join(map(str, entry.get("options", [])))
            yield f"{prefix} {entry['id']}={entry.get('default', '')} {options}".strip()
        for side in ("inputs", "outputs"):
            for port in block.get(side, []):
                yield f"{prefix} {side} {port['domain']} {port.get('id', port.get('dtype'))}"


def cli_names():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            if action.dest != "help":
                words = " ".join(action.option_strings) or action.metavar
                # That option has its names, and takes a user's own paths as well.
                choices = CHANNELS if words == "--channel" else action.choices or []
                yield f"cli {command} {words} {'|'.join(choices)}".strip()


def test_the_public_names_are_those_that_were_promised():
    promised = (ROOT / "tests/data/public_api.txt").read_text().splitlines()
    assert [*python_names(), *grc_names(), *cli_names()] == promised


def test_a_python_without_gnu_radio_is_told_which_to_use(tmp_path):
    shutil.copytree(Path(ncgfdm.__file__).parent, tmp_path / "gnuradio/ncgfdm")
    process = start(
        [sys.executable, "-S", "-c", "from gnuradio import ncgfdm"],
        {"PYTHONPATH": ""},
        cwd=tmp_path,
    )
    last_line = process.communicate(timeout=120)[1].splitlines()[-1]
    assert "cannot import GNU Radio" in last_line
    suggested = last_line.partition("Use ")[2].partition(",")[0]
    assert start([suggested, "-c", "from gnuradio import gr"]).wait(120) == 0
