"""`krige fit`: from an input to a model file."""

import argparse
import dataclasses
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from pipeline.commands import DONE, PARTLY_FAILED
from pipeline.options import Options
from pipeline.options.command_line import add_options, options_from, settings_from
from pipeline.terminal import say

if TYPE_CHECKING:
    from kriging.estimator import Kriging
    from pipeline.modelling.slice_choice import Selection

_OPTIONS = """
    reading log bounds screen barrier detour ocean mask model noise trend drift geometry seed
    series window background workers scheduler
    """
_BINNING = ("cutoff", "bins", "tolerance", "robust")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "krige fit INPUT... [-o FILE.json] [OPTION...]"
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help="Files, globs, folders or URLs.")
    add("-o", "--output", metavar="FILE.json", help="The model file; by default it is printed.")
    add(
        "--overwrite", action="store_true", help="Replace an output that this command did not make."
    )
    add(
        "--slice",
        metavar="LABEL",
        help="The slice to fit, such as its date; by default a full one, or with --series all.",
    )
    add(
        "--covariance",
        metavar="KIND[+KIND]",
        help="What to fit, as in spherical+nugget, matern:2.5 or gaussian:anisotropic. "
        "To hold parameters, give --model a file with null for the others.",
    )
    add(
        "--method",
        choices=("likelihood", "variogram"),
        default="likelihood",
        help="Maximum likelihood (the default), or weighted least squares on the variogram.",
    )
    add = parser.add_argument_group("variogram").add_argument
    add("--plot", metavar="FILE.png", help="Draw the empirical variogram and the model.")
    add("--variogram", metavar="FILE.csv", help="Write the empirical variogram's bins.")
    add("--cutoff", type=float, metavar="D", help="The longest distance (km on the sphere).")
    add("--bins", type=int, metavar="N", help="The number of equal bins; 15 by default.")
    add(
        "--azimuth",
        type=float,
        action="append",
        metavar="DEGREES",
        help="A direction, clockwise from north. May be repeated.",
    )
    add("--tolerance", type=float, metavar="DEGREES", help="Either side of it; 22.5 by default.")
    add("--robust", action="store_true", default=None, help="Cressie and Hawkins's estimator.")
    add_options(parser, _OPTIONS.split())


def main(arguments: argparse.Namespace) -> int:
    """Fit a covariance model, and write it as a file that --model reads."""
    from kriging.model_file import ModelFile
    from pipeline.cluster import executor_for
    from pipeline.job.model_choice import covariance_named, new_model, settle
    from pipeline.modelling.slice_choice import Selection, warn
    from pipeline.modelling.variograms import fit_to, variograms_for

    options, inputs = options_from(arguments), settings_from(arguments).get("inputs")
    if not inputs:
        raise InputError("Name an input. See `krige fit --help`.")
    if arguments.covariance is not None:
        if arguments.model is not None:
            raise InputError("Give --covariance or --model, not both.")
        options = dataclasses.replace(options, model=covariance_named(arguments.covariance))
    options = settle(options)
    _check_outputs(arguments, options.series)
    binning = {name: getattr(arguments, name) for name in _BINNING}
    binning = {name: value for name, value in binning.items() if value is not None}
    binned = arguments.method == "variogram" or arguments.plot or arguments.variogram
    if (binning or arguments.azimuth) and not binned:
        raise InputError("The variogram's options need --method variogram, --plot or --variogram.")

    if options.barrier and arguments.method == "variogram":
        raise InputError("A variogram pairs observations across land. Fit --barrier by likelihood.")

    selection = Selection(inputs, options, arguments.slice)
    model = new_model(options, selection.catalog.geographic)
    if options.series:
        return _fit_series(arguments, selection, options, model, binning)
    piece, observations = selection.fullest(model)
    warn(observations.notes)
    data = selection.arguments(piece, observations)
    if model.covariance is not None and model.covariance.complete and model.noise != "fit":
        warn(["The model leaves nothing to fit. Write null for each parameter that should be."])
    if arguments.method == "likelihood":
        with executor_for(options) as executor:
            model.fit_covariance(**data, executor=executor)
    variograms = variograms_for(model, data, arguments.azimuth, **binning) if binned else []
    if arguments.method == "variogram":
        model = fit_to(model, variograms, data)

    record = ModelFile.of(model)
    source = f"{len(observations):,} observations of {selection.catalog.name}"
    if len(selection.catalog.slices) > 1:
        source += f" in {piece.label} (one of {len(selection.catalog.slices)} slices; see --slice)"
    report = sys.stdout if arguments.output else sys.stderr
    say(f"Fitted to {source}, by {arguments.method}:", report)
    say(f"  {record.covariance!r}, noise {record.noise or 0:.6g}{_units(model)}", report)
    if arguments.output:
        record.write(arguments.output)
        say(f"Wrote {arguments.output}. Use it with --model{_same_again(options, data)}.")
    else:
        say(record.to_json(indent=2))
    _write_variograms(arguments, variograms, record, data)
    return PARTLY_FAILED if selection.catalog.unreadable else DONE


def _fit_series(
    arguments: argparse.Namespace,
    selection: "Selection",
    options: Options,
    template: "Kriging",
    binning: dict[str, Any],
) -> int:
    from pipeline.cluster import executor_for
    from pipeline.modelling.over_time import FittedSeries
    from pipeline.modelling.slice_choice import warn

    if arguments.method != "likelihood":
        raise InputError("A series is fitted by likelihood. Drop --method or --series.")
    with executor_for(options) as executor:
        fitted = FittedSeries(
            selection, options, template, executor, lambda line: say(line, sys.stderr)
        )
    file, report = fitted.file, sys.stdout if arguments.output else sys.stderr
    model, count = file.model, len(fitted.record)
    source = f"{fitted.record.counts.sum():,} observations of {file.variable} in {count:,} slices"
    say(f'Fitted to {source}, in the form "{file.lesson.form.name}":', report)
    if model.covariance.complete:
        say(f"  {model.covariance!r}, noise {model.noise or 0:.6g}{_units(template)}", report)
    else:
        say("  No one model did as well, so this one is left to be fitted to each slice.", report)
    if arguments.output:
        # The model last, since it is what a running job reads first.
        file.write(beside := file.beside(arguments.output))
        model.write(arguments.output)
        advice = _same_again(options, vars(fitted.record.read(0)))
        say(f"Wrote {arguments.output} and {beside}. Keep them together.")
        say(f"Use them with --series --model {arguments.output}{advice}.")
    else:
        say(model.to_json(indent=2))
        warn(["The model needs its background, which only -o writes."] * model.anomalies)
    if arguments.plot or arguments.variogram:
        variograms = fitted.variograms(arguments.azimuth, **binning)
        _write_variograms(arguments, variograms, model, fitted.anomalies)
    return DONE if fitted.whole and not selection.catalog.unreadable else PARTLY_FAILED


def _same_again(options: Options, data: dict[str, Any]) -> str:
    """The options that a model file does not hold."""
    same = [f"--{name}" for name in ("drift", "error") if data[name] is not None]
    same += [f"--{name}" for name in ("bounds", "screen", "barrier") if getattr(options, name)]
    return f", and the same {' and '.join(same)}" if same else ""


def _units(model: "Kriging") -> str:
    units = ["natural logs"] * bool(model.log) + ["km"] * (model.geometry == "sphere")
    return f" (in {' and '.join(units)})" if units else ""


def _check_outputs(arguments: argparse.Namespace, series: bool) -> None:
    """Refuse, before the fit, what could not be written or would cost the user a file."""
    from pipeline.modelling.outputs import check_picture, check_writable

    paths = [path for path in (arguments.output, arguments.variogram, arguments.plot) if path]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("-o, --variogram and --plot need different names.")
    if series and arguments.output:
        from pipeline.series.lessons import BackgroundFile

        check_writable(beside := BackgroundFile.beside(arguments.output))
        if os.path.exists(beside) and not arguments.overwrite:
            try:
                BackgroundFile.read(beside)
            except InputError:
                raise _exists(beside) from None
    if arguments.plot:
        check_picture(arguments.plot)
    for path, start in (
        (arguments.output, b'{\n  "version"'),
        (arguments.variogram, b"azimuth,elevation,pairs"),
    ):
        if not path:
            continue
        check_writable(path)
        if os.path.isfile(path) and not arguments.overwrite:
            with open(path, "rb") as file:
                ours = file.read(32).replace(b"\r", b"").startswith(start)
            template = arguments.model and Path(arguments.model).resolve() == Path(path).resolve()
            if template or (not ours and os.path.getsize(path)):
                raise _exists(path)


def _exists(path: str) -> InputError:
    return InputError(f"{path!r} exists. Choose another name, or give --overwrite.")


def _write_variograms(
    arguments: argparse.Namespace, variograms: list[Any], record: Any, data: dict[str, Any]
) -> None:
    from kriging.variograms.plot import plot_variogram
    from pipeline.modelling.outputs import picture
    from pipeline.modelling.variograms import as_csv, stated_variance

    if arguments.variogram:
        Path(arguments.variogram).write_text(as_csv(variograms), encoding="utf-8")
    if arguments.plot:
        with picture(arguments.plot, (6.4, 4.4)) as ax:
            noise = (0.0 if record.noise in (None, "fit") else record.noise) + stated_variance(data)
            covariance = record.covariance if record.covariance.complete else None
            plot_variogram(variograms, covariance, noise=noise, ax=ax)
