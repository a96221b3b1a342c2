"""The `krige` command: its subcommands, how errors are shown, and exit statuses."""

import argparse
import gc
import importlib
import inspect
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from kriging.errors import ConvergenceError, InputError
from pipeline.commands import NOTHING_DONE
from pipeline.terminal import say

COMMANDS = ("run", "inspect", "demo", "fit", "validate", "status", "plot")
# The estimator's advice is spelled for Python.
_KEYWORD = re.compile(r'(?<= )(geometry|trend|operator|solver|preconditioner)="([a-z-]+)"')


class Terminated(KeyboardInterrupt):
    """SIGTERM, which is how a batch system ends a job. It tidies up as Ctrl-C does."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in a cron line would break on the day that a new flag shares it.
        super().__init__(allow_abbrev=False, **settings)
        # Before Python 3.14, argparse takes -1e5 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        say(f"kriging-pipeline {version('kriging-pipeline')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="krige",
        description="Krige cloudy grids and scattered measurements into gap-free maps.",
        epilog="Exit status: 0 done; 1 some slice or input failed; 2 nothing could be done.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"pipeline.commands.{name}")
        about = inspect.getdoc(module.main) or ""
        command = commands.add_parser(name, help=about.partition("\n")[0], description=about)
        module.add_arguments(command)
        command.set_defaults(main=module.main)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit status."""
    on_terminate = signal.signal(signal.SIGTERM, _terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", sys.stderr)
            arguments = build_parser().parse_args(argv)
            if argv is None:
                from pipeline.cluster.local_workers import claim_process

                claim_process()
            return arguments.main(arguments) or 0
    except BrokenPipeError:  # As in `krige status | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except (InputError, ConvergenceError, OSError, MemoryError) as error:
        message = _KEYWORD.sub(r"--\1 \2", str(error)) or type(error).__name__
        say(f"krige: error: {message}", sys.stderr)
        return NOTHING_DONE
    except KeyboardInterrupt as interrupt:
        say("krige: stopped. Finished slices are kept; run it again to go on.", sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
        if argv is None:
            gc.freeze()  # Python would spend a quarter of a second collecting on its way out.


def _terminate(*_: object) -> NoReturn:
    raise Terminated
