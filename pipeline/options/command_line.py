"""The job options as command-line flags."""

import argparse
from collections.abc import Collection
from typing import Any

from pipeline.options.declared import DECLARED, Options, flag
from pipeline.options.job_file import over_job_file


def add_options(parser: argparse.ArgumentParser, names: Collection[str] = DECLARED) -> None:
    """Give a command --config, and the options or whole groups of options in `names`."""
    parser.add_argument("--config", metavar="FILE.toml", help="Read options from a job file.")
    groups: dict[str, Any] = {}
    for name, declared in DECLARED.items():
        if name not in names and declared.group not in names:
            continue
        if declared.group not in groups:
            groups[declared.group] = parser.add_argument_group(declared.group)
        form: dict[str, Any] = {"metavar": declared.metavar, "help": declared.help}
        if declared.metavar is None:
            form = {"action": argparse.BooleanOptionalAction, "help": declared.help}
        elif isinstance(declared.metavar, tuple):
            form["nargs"] = len(declared.metavar)
        elif declared.metavar.startswith("["):  # A switch that may take a value.
            form |= {"metavar": declared.metavar.strip("[]"), "nargs": "?", "const": True}
            off = {"dest": name, "action": "store_const", "const": False, "help": argparse.SUPPRESS}
            groups[declared.group].add_argument(flag(f"no_{name}"), **off)
        elif declared.repeatable:
            form |= {"action": "append", "help": declared.help + " May be repeated."}
        groups[declared.group].add_argument(flag(name), **form)


def settings_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options, inputs and output that were given, by flag or else by job file."""
    given = {name: getattr(arguments, name, None) for name in (*DECLARED, "output")}
    given["inputs"] = getattr(arguments, "inputs", None) or None
    return over_job_file(given, arguments.config)


def options_from(arguments: argparse.Namespace) -> Options:
    """The options that were given, by flag or else by job file."""
    settings = settings_from(arguments)
    return Options(**{name: value for name, value in settings.items() if name in DECLARED})
