# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the command line, runs a command, and reports its outcome."""

import argparse
import contextlib
import errno
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn, TextIO

from .._common.stdio import logs_to_standard_error, output_descriptor
from .._common.units import UNIT
from .._version import __version__
from . import doctor, figures, loopback, receive, register, send, spectrum, tunnel
from .outcome import Outcome, reason_of, say
from .running import release_flowgraphs
from .settings import end_named, in_flags
from .stopping import stopping
from .unused import complaints

_COMMANDS = (loopback, send, receive, spectrum, figures, doctor, register, tunnel)
_EPILOG = "Exit status: 0 done, 1 the job fell short, 2 wrong use."
_EXPECTED = ValueError, ImportError, OverflowError, OSError, MemoryError, KeyboardInterrupt
# The user named a place that is not there, or that cannot be used.
_MISNAMED = (
    FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError | FileExistsError
)
_MISNAMED_NUMBERS = errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP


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
        if re.fullmatch(r"--[a-z-]+", last) and re.match(
            r"-[^-]" if last == "--interface" else r"-\.?\d", word
        ):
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


def _parsed(words: list[str]) -> argparse.Namespace:
    arguments = build_parser().parse_args(_joined(words))
    inputs = [getattr(arguments, name, None) for name in ("source", "file")]
    if sys.stdout is None:
        raise ValueError("standard output is closed")
    if sys.stdin is None and "-" in [*inputs, *getattr(arguments, "files", ())]:
        raise ValueError("standard input is closed")
    for end in ("to", "source"):
        if text := getattr(arguments, end, None):
            setattr(arguments, end, end_named(text, arguments))
    return arguments


def _carries_data(arguments: argparse.Namespace) -> bool:
    """Whether standard output does."""
    return "-" in map(str, (getattr(arguments, "to", None), getattr(arguments, "output", None)))


def _explained(error: BaseException, words: list[str]) -> Outcome:
    if isinstance(error, KeyboardInterrupt):
        return _failure(1, "interrupted")
    if isinstance(error, MemoryError):
        return _failure(1, "there is not enough memory for that")
    if isinstance(error, OSError):
        is_misnamed = isinstance(error, _MISNAMED) or error.errno in _MISNAMED_NUMBERS
        return _failure(2 if is_misnamed else 1, reason_of(error))
    return _failure(2, in_flags(str(error), words))


def _report(outcome: Outcome, as_json: bool, file: TextIO) -> int:
    try:
        for line in [json.dumps(outcome.result)] if as_json else outcome.lines:
            print(line, file=file, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would complain again as it exits
        outcome = _failure(1, outcome.problem or f"cannot write the report: {error.strerror}")
    say(*filter(None, [outcome.problem]))
    return outcome.status if outcome.problem else 0


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    report, as_json, timeout = sys.stdout, "--json" in words, None
    warnings.filterwarnings("ignore", ".* encountered in ")  # NumPy's, of samples that are garbage
    warnings.filterwarnings("ignore", "the notch from .* slip of unit")  # which is refused here
    warnings.showwarning = lambda message, *_: say(str(message))
    with stopping.guard():
        try:
            arguments = _parsed(words)
            timeout = getattr(arguments, "timeout", None)
            report = sys.stderr if _carries_data(arguments) else report
            say(*complaints(arguments.command, arguments))
            with logs_to_standard_error():
                if as_json:
                    stopping.json_descriptor = 2 if report is sys.stderr else output_descriptor()
                stopping.blame("interrupted")
                outcome = arguments.run(arguments)
        except _EXPECTED as error:
            outcome = _explained(error, words)
        with stopping.deferred():
            if stopping.error:
                outcome.fail(stopping.error)
            stopping.json_descriptor = None
            with stopping.waiting_for("standard output to take the report", timeout):
                status = _report(outcome, as_json, report)
            stopping.blame(None, status)
            stopping.hurry()
            with logs_to_standard_error() if sys.stdout else contextlib.nullcontext():
                release_flowgraphs()
    return status
