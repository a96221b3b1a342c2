"""`krige run`: files in, a store of maps out."""

import argparse
import sys
import time

from pipeline.commands import DONE, PARTLY_FAILED
from pipeline.options.command_line import add_options, settings_from
from pipeline.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "krige run INPUT... -o STORE [OPTION...]"
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="Files, globs, folders or URLs.")
    parser.add_argument(
        "-o", "--output", metavar="STORE", help="A Zarr store's path or URL, or a .nc or .tif file."
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="Print only what goes amiss.")
    add_options(parser)


def main(arguments: argparse.Namespace) -> int:
    """Krige grids, swaths or tables into maps of the estimate and its variance.

    Run the same line again, and only what is new, changed or unfinished is done.
    """
    started = time.monotonic()
    settings = settings_from(arguments)
    from pipeline.job.log import Log
    from pipeline.job.start import run_job

    log = Log(progress=not arguments.quiet)
    try:
        summary = run_job(settings, log, started)
    except OSError as error:
        if not log.finished:
            raise
        say(f"krige: error: {error}", sys.stderr)
        return PARTLY_FAILED
    if not arguments.quiet:
        say(summary)
    return DONE if summary.ok else PARTLY_FAILED
