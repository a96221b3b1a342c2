"""What a user should be told of an input that is read, but perhaps not as they expect."""

from __future__ import annotations

from collections.abc import Iterator

from pipeline.inputs.cf import names, uncertainty
from pipeline.inputs.cf.dates import NO_TIME
from pipeline.inputs.cf.roles import Roles
from pipeline.inputs.request import Request
from pipeline.inputs.variables import Contents, Variable


def cautions(contents: Contents, structure: Roles, request: Request) -> list[str]:
    values = contents.variables[structure.values]
    flags = [] if request.where else list(_of_flags(contents, values))
    times = list(_of_times(contents, structure, values))
    return [*flags[:1], *times[:1], *_of_scales(contents, values, request)]


def _of_scales(contents: Contents, values: Variable, request: Request) -> Iterator[str]:
    error = contents.find(request.error, values.group) if isinstance(request.error, str) else None
    if error and uncertainty.is_variance(error):
        yield f"--error {error.name} is described as a variance, so its square root is used."
    # Producers differ in what these mean: some add first, and some scale a logarithm.
    stated = [name for name in values.attrs if str(name).lower() in ("slope", "scale")]
    if stated and "scale_factor" not in values.attrs and values.attr(stated[0]) not in ("1", "1.0"):
        yield (
            f"{values.name} has the attribute {stated[0]}, which is not CF's scale_factor: "
            "its numbers are kriged as they are stored."
        )


def _of_flags(contents: Contents, values: Variable) -> Iterator[str]:
    """Flags are the user's to apply, since producers differ in what is good."""
    own = values.name.lower()
    usual = ("quality_level", "l2_flags", f"qual_{own}", f"{own}_qc", f"{own}_flag")
    for variable in contents.variables.values():
        if variable.name.lower() in usual and variable.varies == values.varies:
            yield f"Values of every quality are used. To filter by {variable.name}, give --where."


def _of_times(contents: Contents, structure: Roles, values: Variable) -> Iterator[str]:
    clock = structure.clock
    if clock and not structure.timed_rows:
        if count := (clock.read(contents, {}, clock.dims) == NO_TIME).sum():
            yield f"Left out {count:,} of the steps along {clock.paths[0]}, which have no time."
    elif not clock and contents.tabular:
        for variable in contents.variables.values():
            if variable is not values and names.as_time(variable) and len(variable.name) > 1:
                yield f"The column {variable.path!r} is not read as dates: all rows make one map."
