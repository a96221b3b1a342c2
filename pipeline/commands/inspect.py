"""`krige inspect`: how some inputs are understood, without kriging them."""

from __future__ import annotations

import argparse
import dataclasses
import json
import shlex
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from pipeline.commands import DONE, PARTLY_FAILED
from pipeline.options.command_line import add_options, settings_from
from pipeline.options.declared import DECLARED, READING, Options, flag
from pipeline.terminal import counted, say

if TYPE_CHECKING:
    from pipeline.inputs import Catalog, Measurements

# The filters that their producers advise.
_USUAL_FILTERS = {"quality_level": ">=4", "qual_sst": "<=1", "qual_sst4": "<=1"}
_LEVEL_2_FLAGS = ("ATMFAIL", "LAND", "HIGLINT", "HILT", "STRAYLIGHT", "CLDICE")
_WIDTH, _INDENT = 100, 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "krige inspect INPUT... [OPTION...]"
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="Files, globs, folders or URLs.")
    parser.add_argument("--json", action="store_true", help="Print JSON in place of the text.")
    add_options(parser, [READING, "log", "bounds", "screen", "geometry"])


def main(arguments: argparse.Namespace) -> int:
    """Show how inputs are understood, and a `krige run` line to start from.

    It takes the reading options of `krige run`, and shows their effect. Nothing is written.
    """
    settings = settings_from(arguments)
    if (inputs := settings.get("inputs")) is None:
        raise InputError("No input is given. Name one or more files, or `inputs` in a job file.")
    options = Options(**{name: value for name, value in settings.items() if name in DECLARED})
    from pipeline.inputs import Measurements, description, scan
    from pipeline.inputs.catalog import variables_in

    choices = variables_in(inputs, options)
    words = list(_given(arguments))
    if options.var is None and len(choices) > 1:
        options = dataclasses.replace(options, var=choices[0])
        words += ["--var", choices[0]]
    catalog = scan(inputs, options)
    sample = description.sample_of(catalog)
    facts = description.measured(catalog, sample)
    facts["other_variables"] = [
        name for name in choices if name != catalog.inventories[0].structure.values
    ]
    read = [found for found in sample.values() if isinstance(found, Measurements) and len(found)]
    words += _suggested(catalog, options, facts, read)
    words += _remedies(catalog, options, facts, read)
    output = [] if "output" in settings and arguments.config else ["-o", "maps.zarr"]
    facts["run"] = shlex.join(["krige", "run", *arguments.inputs, *output, *words])
    say(json.dumps(facts, indent=2, allow_nan=False) if arguments.json else _text(facts))
    return PARTLY_FAILED if facts["set_aside"] or facts["failures"] else DONE


def _given(arguments: argparse.Namespace) -> Iterator[str]:
    """The flags of this command line that `krige run` needs too."""
    for name in ("config", *DECLARED):
        value = getattr(arguments, name, None)
        if isinstance(value, bool):
            yield flag(name if value else f"no_{name}")
        elif value is not None and isinstance(getattr(DECLARED.get(name), "metavar", ""), tuple):
            yield from (flag(name), *value)
        elif value is not None:
            for each in value if isinstance(value, list) else [value]:
                yield from (flag(name), each)


def _suggested(
    catalog: Catalog, options: Options, facts: dict[str, Any], read: list[Measurements]
) -> Iterator[str]:
    """Further flags that suit these inputs. `read` is a sample of their slices, none empty."""
    from pipeline.grids.box import Box, step_for

    for name, meanings in facts["unused_flags"].items():
        if name in _USUAL_FILTERS:
            yield from ("--where", name + _USUAL_FILTERS[name])
        elif name == "l2_flags" and (bad := [each for each in _LEVEL_2_FLAGS if each in meanings]):
            yield from ("--where", f"{name}!={','.join(bad)}")
    chosen = options.grid or options.points or options.resolution
    if read and len(facts["extent"]) == 2 and not (catalog.grid or chosen):
        (west, east), (south, north) = facts["extent"]
        if west < east or south < north:
            box = Box(west, south, east, north, catalog.frame.geographic)
            yield from ("--resolution", f"{step_for(box, max(map(len, read))):g}")


def _remedies(
    catalog: Catalog, options: Options, facts: dict[str, Any], read: list[Measurements]
) -> list[str]:
    """The flags that a run would name for the fullest slice. Their reasons join the notes."""
    if not read:
        return []
    from pipeline.job.diagnostics import Diagnosis, physical_range

    named = physical_range(catalog.name, catalog.attrs)
    findings = Diagnosis.of(max(read, key=len), options, catalog.geographic, named).suggestions()
    facts["notes"] = [*facts["notes"], *(f"{finding.text}." for finding in findings)]
    return [word for finding in findings for word in finding.flags.split()]


def _text(facts: dict[str, Any]) -> str:
    from pipeline.inputs.data_model import listing
    from pipeline.inputs.description import phrases

    said = phrases(facts)
    if facts["long_name"]:
        said["variable"] += f": {facts['long_name']}"
    rows = [("inputs", listing(facts["inputs"][:3]) + _more(len(facts["inputs"]) - 3))]
    rows += [("set aside", f"{name}: {cause}") for name, cause in facts["set_aside"].items()]
    rows += said.items()
    some = f"{facts['slices_read']} of the " if facts["slices_read"] < facts["slices"] else ""
    used = f"{facts['used']:,} in {some}{counted(facts['slices'], 'slice')}"
    if facts["range"]:
        used += ", with values from {:.6g} to {:.6g}".format(*facts["range"])
    rows.append(("used", used))
    rows += [("left out", f"{count:,} {cause}") for cause, count in facts["left_out"].items()]
    rows += [("fails", f"{label}: {cause}") for label, cause in facts["failures"].items()]
    rows += [("flags", f"{n}: {listing(m)}") for n, m in facts["unused_flags"].items() if m]
    if facts["other_variables"]:
        rows.append(("also holds", listing(facts["other_variables"])))
    rows += [("note", note) for note in facts["notes"]]
    lines = (
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=heading.ljust(_INDENT),
            subsequent_indent=" " * _INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for heading, text in rows
    )
    return "\n".join([*lines, "", facts["run"]])


def _more(count: int) -> str:
    return f" and {count:,} more" if count > 0 else ""
