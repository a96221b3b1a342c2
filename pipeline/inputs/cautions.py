"""What a user should be told of an input that is read, but perhaps not as they expect."""

from __future__ import annotations

import re
from collections.abc import Iterator

from pipeline.inputs.cf import flags, names, uncertainty
from pipeline.inputs.cf.dates import NO_TIME
from pipeline.inputs.cf.roles import Roles
from pipeline.inputs.request import Request
from pipeline.inputs.variables import Contents, Variable, listing

_SCALING = re.compile(r"slope|scale|scal(e|ing)[ _]?factor|gain|multiplier", re.I)


def cautions(contents: Contents, structure: Roles, request: Request) -> list[str]:
    values = contents.variables[structure.values]
    times = list(_of_times(contents, structure, values))
    columns = structure.clock and structure.clock.columns
    return [
        *contents.notes,
        *(columns.read(contents)[1] if columns else ()),
        *_of_flags(contents, structure, request),
        *times[:1],
        *_of_bias(contents, structure, request),
        *_of_scales(contents, values, request),
    ]


def _of_bias(contents: Contents, structure: Roles, request: Request) -> Iterator[str]:
    if request.bias and (bias := structure.bias(contents)):
        yield f"{bias.name} is subtracted. To krige the values as they are, give --no-bias."


def _of_scales(contents: Contents, values: Variable, request: Request) -> Iterator[str]:
    error = contents.find(request.error, values.group) if isinstance(request.error, str) else None
    if caution := values.attr("caution"):
        yield caution
    if error:
        yield from uncertainty.reading(error, values).notes
    # Producers differ in what these mean: some add first, and some scale a logarithm.
    stated = [name for name in values.attrs if _SCALING.fullmatch(str(name))]
    if stated and "scale_factor" not in values.attrs and values.attr(stated[0]) not in ("1", "1.0"):
        yield (
            f"{values.name} has the attribute {stated[0]}, which is not CF's scale_factor: "
            "its numbers are kriged as they are stored."
        )


def unused_flags(contents: Contents, structure: Roles, request: Request) -> list[Variable]:
    """The flags of the values, and of their positions and times, that no --where tests."""
    paths = [structure.values, *structure.positions.paths, structure.vertical]
    paths += structure.clock.paths if structure.clock else ()
    described = [contents.variables[path] for path in paths if path and path in contents.variables]
    tested = {structure.aid(contents, t.name, "--where", numbers=False) for t in request.where}
    found = flags.of_quality(contents, described, set(structure.dims))
    return [flag for flag in found if flag not in tested]


def _of_flags(contents: Contents, structure: Roles, request: Request) -> Iterator[str]:
    """Flags are the user's to apply, since producers differ in what is good."""
    if found := unused_flags(contents, structure, request):
        unused = listing(flag.name for flag in found)
        yield f"Values are used whatever their flags in {unused}. To filter by those, give --where."


def _of_times(contents: Contents, structure: Roles, values: Variable) -> Iterator[str]:
    clock = structure.clock
    if clock and not structure.timed_rows:
        if count := (clock.read(contents, {}, clock.dims) == NO_TIME).sum():
            yield f"Left out {count:,} of the steps along {clock.paths[0]}, which have no time."
    elif not clock and contents.tabular:
        for variable in contents.variables.values():
            if variable is not values and names.as_time(variable) and len(variable.name) > 1:
                yield f"The column {variable.path!r} is not read as dates: all rows make one map."
