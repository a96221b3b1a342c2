"""A mask or a covariate laid over the job: what its name refers to, for each slice."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from pipeline.targets.matching import level_for, times_for
from pipeline.targets.sampling import Layer, Reader

if TYPE_CHECKING:
    from pipeline.inputs import Catalog, Slice
    from pipeline.options import Options


@dataclass(frozen=True, eq=False)
class Overlay:
    """What one --mask or --drift refers to.

    Attributes:
        what: The option as typed, for messages.
        name: A bare NAME, which the observations may carry themselves. None for any other.
        reader: None if each slice has the variable in its own file, or has it only as a column.
    """

    what: str
    name: str | None
    reader: Reader | None

    @classmethod
    def named(cls, option: str, given: Any, catalog: Catalog, options: Options) -> Overlay:
        """A bare NAME is looked for in the input first, then in the file of --grid or --points."""
        from pipeline.inputs import open_field, split_reference

        if not isinstance(given, str):
            if not hasattr(given, "coords"):
                raise InputError(
                    f"{option} is lined up by its coordinates, and a {type(given).__name__} has "
                    "none. Give a DataArray, or the name of a variable or a column."
                )
            return cls(option, None, Reader(open_field(_spread(given, catalog), None, options)))
        what, (file, name) = f"{option} {given}", split_reference(given)
        if file is not None:
            return cls(what, None, Reader(open_field(file, name, options)))
        assert name is not None
        try:
            if catalog.slices[0].field(name) is not None:
                return cls(what, name, None)
            unknown = None
        except InputError as error:
            unknown = error
        target = options.grid if options.points is None else options.points
        if isinstance(target, str):
            target = split_reference(target)[0] or target
        elif hasattr(target, "reset_coords") and name in target.coords:
            target = target[name]
        if isinstance(target, str) or name in _names_in(target):
            try:
                return cls(what, name, Reader(open_field(target, name, options)))
            except InputError as error:
                unknown = unknown or (error if option == "--mask" else None)
        if unknown:
            raise InputError(f"{what}: {unknown}") from None
        return cls(what, name, None)

    @property
    def is_fixed(self) -> bool:
        """Whether every slice sees the same values."""
        if self.reader is None:
            return False
        axes = self.reader.field.times, self.reader.field.levels
        return all(axis is None or len(axis) == 1 for axis in axes)

    def layers(self, piece: Slice) -> list[Layer]:
        """The maps whose mean goes with one slice. Nothing is read yet."""
        if self.reader is not None:
            field, what = self.reader.field, self.what
            times, level = times_for(field, piece, what), level_for(field, piece, what)
            return [Layer(what, self.reader, times, level)]
        assert self.name is not None
        # A slice may pool several days or tiles, and each has the variable for itself.
        own = [replace(piece, parts=(part,)).field(self.name) for part in piece.parts]
        if not any(own):
            raise InputError(
                f"{self.what} is needed at the targets too, and the input is not a grid. Give "
                f"it as FILE:{self.name}, or give --grid or --points a file that holds it."
            )
        return [Layer(self.what, Reader(field), [0], 0) for field in own if field]


def _spread(given: Any, catalog: Catalog) -> Any:
    """An array along one of the input's axes, as `data.lat > 0`, is constant along the other."""
    grid = catalog.grid
    if grid is None or grid.kind != "rectilinear" or getattr(given, "ndim", None) != 1:
        return given
    others = {axis.name: axis.values for axis in grid.axes if axis.dims != given.dims}
    if len(others) == len(grid.axes):
        return given
    return given.drop_attrs(deep=False).rename("given").expand_dims(others)


def _names_in(target: Any) -> list[str]:
    """The columns of a frame, the variables of a Dataset, or the name of a DataArray."""
    return list(target.keys()) if hasattr(target, "keys") else [getattr(target, "name", "")]
