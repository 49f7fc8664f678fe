# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the command line, runs a command, and reports its outcome."""

import argparse
import json
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._common.stdio import logs_to_standard_error
from .._common.units import UNIT
from .._version import __version__
from . import doctor, figures, loopback, receive, register, send, spectrum, tunnel
from .outcome import Outcome, say
from .settings import end_named, in_flags
from .unused import complaints

_COMMANDS = (loopback, send, receive, spectrum, figures, doctor, register, tunnel)
_EPILOG = "Exit status: 0 done, 1 the job fell short, 2 wrong use."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ncgfdm",
        description="Time-domain N-continuous GFDM over recordings and radios.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"gr-ncgfdm {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=_EPILOG,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print the result as one JSON object"
        )
        command.set_defaults(run=module.run, command=name)
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """`--cfo -100k` and `--rate 8 MHz` as single words, which argparse would split."""
    joined: list[str] = []
    for word in words:
        last = joined[-1] if joined else ""
        if re.fullmatch(r"--[a-z-]+", last) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        elif (
            len(word) > 1
            and re.fullmatch(UNIT, word, re.IGNORECASE)
            and re.fullmatch(r"(--[a-z-]+=)?[-+.\de]+", last)
        ):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _failure(status: int, text: str) -> Outcome:
    return Outcome({"error": text}, [], problem=text, status=status)


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    for name in (signal.SIGINT, signal.SIGTERM):  # a shell starts background jobs deaf to SIGINT
        signal.signal(name, signal.default_int_handler)
    report = sys.stdout
    warnings.filterwarnings("ignore", ".* encountered in ")  # NumPy's, of samples that are garbage
    warnings.showwarning = lambda message, *_: say(str(message))
    try:
        arguments = build_parser().parse_args(_joined(words))
        if "-" in map(str, (getattr(arguments, "to", None), getattr(arguments, "output", None))):
            report = sys.stderr
        for end in ("to", "source"):
            if text := getattr(arguments, end, None):
                setattr(arguments, end, end_named(text, arguments))
        say(*complaints(arguments.command, arguments))
        with logs_to_standard_error():
            outcome = arguments.run(arguments)
    except (ValueError, ImportError, OverflowError) as error:
        outcome = _failure(2, in_flags(str(error), words))
    except OSError as error:
        misnamed = isinstance(
            error,
            FileNotFoundError
            | IsADirectoryError
            | NotADirectoryError
            | PermissionError
            | FileExistsError,
        )
        outcome = _failure(
            2 if misnamed else 1,
            f"{error.filename}: {error.strerror}"
            if error.filename
            else error.strerror or str(error),
        )
    except KeyboardInterrupt:
        outcome = _failure(1, "interrupted")
    except MemoryError:
        outcome = _failure(1, "there is not enough memory for that")
    try:
        for line in [json.dumps(outcome.result)] if "--json" in words else outcome.lines:
            print(line, file=report, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would complain again as it exits
        outcome = _failure(1, outcome.problem or f"cannot write the report: {error.strerror}")
    if outcome.problem:
        print(f"ncgfdm: {outcome.problem}", file=sys.stderr)
    return outcome.status if outcome.problem else 0
