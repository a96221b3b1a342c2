"""Which variable to krige: the one named, or the only one that could be meant."""

from __future__ import annotations

import re

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.positions import Finder
from pipeline.inputs.cf.times import has_dates
from pipeline.inputs.request import Request
from pipeline.inputs.variables import Contents, Variable, listing


def choose(contents: Contents, finder: Finder, request: Request, option: str = "--var") -> Variable:
    noun = "column" if contents.tabular else "variable"
    if request.var is not None:
        found = contents.find(request.var)
        if found is not None and found.kind == "number":
            return found
        problem = f"The {noun} {request.var!r} does not hold numbers"
        if found is None:
            problem = f"There is no {noun} {request.var!r}"
        elif found.size and found.kind == "text":
            problem += f" (it begins with {str(found.whole().flat[0])!r:.40})"
        choices = [variable.path for variable in placed_variables(contents, finder)]
        raise InputError(f"{problem}. Choose with {option} from: {listing(choices)}.")

    candidates = placed_variables(contents, finder)
    if len(shortlist := likeliest(contents, candidates, request)) == 1:
        return shortlist[0]
    if not candidates:
        raise InputError(
            f"No {noun} holds numbers to krige. There are: {listing(contents.variables)}."
        )
    choices = [variable.path for variable in candidates]
    raise InputError(f"There are several {noun}s. Choose with {option} from: {listing(choices)}.")


def likeliest(contents: Contents, candidates: list[Variable], request: Request) -> list[Variable]:
    """Those that are not flags, identifiers, depths or the like, if there are any."""
    helpers = {contents.find(name) for name in request.helpers}
    helpers |= _linked(contents, "ancillary_variables")
    likely = [v for v in candidates if v not in helpers and not names.is_bookkeeping(v)]
    return [v for v in likely if not names.is_setting(v)] or likely or candidates


def placed_variables(contents: Contents, finder: Finder, *, needed: bool = True) -> list[Variable]:
    """The variables of numbers that have positions, and are not coordinates."""
    apart = finder.coordinates | _linked(contents, "coordinates", "bounds", "grid_mapping")
    placed: list[Variable] = []
    refusals: list[InputError] = []
    for variable in contents.variables.values():
        if (
            variable.kind != "number"
            or variable in apart
            or variable.dims in ((), (variable.name,))
        ):
            continue
        if "is_coordinate" in variable.attrs or has_dates(variable):
            continue
        try:
            finder.locate(variable)
            placed.append(variable)
        except InputError as refusal:
            refusals.append(refusal)
            if contents.tabular:  # Its other columns have the same rows, and would fare alike.
                break
    if needed and refusals and not placed:
        raise refusals[0]
    return placed


def _linked(contents: Contents, *attributes: str) -> set[Variable | None]:
    """The variables that others name in these attributes."""
    links = {
        (name, variable.group)
        for variable in contents.variables.values()
        for attribute in attributes
        for name in re.findall(r"[^\s,:]+", variable.attr(attribute))
    }
    paths = {path for name, group in links for path in (name, f"{group}/{name}")}
    return {contents.variables.get(path) for path in paths}
