"""`krige validate`: how well models fill gaps in an input."""

import argparse
import dataclasses
import json
import sys

from kriging.errors import InputError
from pipeline.commands import DONE, PARTLY_FAILED
from pipeline.options.command_line import add_options, options_from, settings_from
from pipeline.terminal import say

_OPTIONS = """
    reading log bounds estimate screen barrier detour ocean mask noise trend drift geometry
    calibrate series window background solving workers scheduler chunks
    """


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "krige validate INPUT... [OPTION...]"
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help="Files, globs, folders or URLs.")
    add("--slice", metavar="LABEL", help="Only slices with this in their label, such as 2024-03.")
    add("--plot", metavar="FILE.png", help="Draw how well the error bars held.")
    add("--json", action="store_true", help="Print the scores as JSON.")
    add = parser.add_argument_group("models to compare").add_argument
    add(
        "--model",
        dest="models",
        action="append",
        metavar="FILE.json",
        help="A model file. May be repeated.",
    )
    add(
        "--covariance",
        action="append",
        metavar="KIND[+KIND]",
        help="A model to fit, as in spherical+nugget, matern:2.5 or default. May be repeated.",
    )
    add = parser.add_argument_group("what to hide").add_argument
    add(
        "--holdout",
        default="clouds",
        metavar="clouds|blocks|random",
        help="Ragged gaps (the default), squares, or scattered points.",
    )
    add("--fraction", type=float, metavar="F", help="The share hidden in a fold; 0.2 by default.")
    add("--folds", type=int, default=1, metavar="N", help="Repeat with other observations hidden.")
    add("--size", type=float, metavar="D", help="The typical width of a gap (km on the sphere).")
    add_options(parser, _OPTIONS.split())


def main(arguments: argparse.Namespace) -> int:
    """Hide some observations, predict them from the rest, and score the models.

    Lower is better, except that coverage should be near 95%.
    """
    from pipeline.job.model_choice import covariance_named
    from pipeline.modelling.outputs import check_picture, picture
    from pipeline.modelling.validation import labelled, validate_slices

    options, inputs = options_from(arguments), settings_from(arguments).get("inputs")
    if not inputs:
        raise InputError("Name an input. See `krige validate --help`.")
    if arguments.plot:
        check_picture(arguments.plot)
    models = labelled(arguments.models or [])
    models |= {text: covariance_named(text) for text in arguments.covariance or []}
    design = {name: getattr(arguments, name) for name in ("holdout", "fraction", "folds", "size")}
    result, whole = validate_slices(
        inputs, options, models, arguments.slice, design, lambda line: say(line, sys.stderr)
    )
    if arguments.json:
        scores = {name: dataclasses.asdict(each) for name, each in result.scores.items()}
        say(json.dumps({"log": result.log, "scores": scores, "notes": result.notes}, indent=2))
    else:
        say(result)
    if arguments.plot:
        with picture(arguments.plot, (5, 5)) as ax:
            result.plot(ax)
    return DONE if whole else PARTLY_FAILED
