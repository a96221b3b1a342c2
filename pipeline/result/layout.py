"""The arrays of a result, with their names and dimensions, the same in memory and on disk."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.grid_mappings import WKT
from pipeline.grids.time_encoding import ORDINARY, canonical_calendar, encode_time
from pipeline.result import attributes
from pipeline.result.records import Record
from pipeline.result.variables import (
    FIRST_ENDINGS,
    FIRST_RECORDS,
    MapMaker,
    fill_of,
    map_kinds,
    record_kinds,
)
from pipeline.result.vocabulary import Namer, in_cf_words

TIME, TIME_BOUNDS, ENDS = "time", "time_bounds", "bounds"

_LONGITUDE_LATITUDE = Coordinate(
    "crs", (), np.zeros((), np.int32), {"grid_mapping_name": "latitude_longitude"}
)


@dataclass(frozen=True)
class ResultVariable:
    """One array of a result. `values` is None for those that are filled in slice by slice."""

    dims: tuple[str, ...]
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    values: NDArray[Any] | None = None

    @property
    def fill(self) -> Any:
        return fill_of(self.dtype)


@dataclass(frozen=True, eq=False)
class Layout:
    """What defines a store: the variable, the grid, the axes of slices and the options.

    Attributes:
        source: The input variable's name, as its file has it.
        attrs: Its `units`, `long_name` and `standard_name`, where known.
        calendar: None if the input has no time.
        bounded: Whether slices cover periods with a start and an end.
        level: The depths or heights, if each is a slice of its own.
        options: The options that change the answer, as JSON can hold them.
        axes: The coordinates of further dimensions that some maps have within a slice.

    >>> layout = Layout("sst", Grid.rectilinear([0, 1], [5, 6, 7]), calendar="standard")
    >>> list(layout.map_variables), layout.map_variables["sst"].dims
    (['sst', 'sst_variance', 'sst_observed'], ('time', 'lat', 'lon'))
    """

    source: str
    grid: Grid
    attrs: Mapping[str, Any] = field(default_factory=dict)
    log: bool = False
    calendar: str | None = None
    bounded: bool = False
    level: Coordinate | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    axes: tuple[Coordinate, ...] = ()

    @classmethod
    def of(
        cls,
        catalog: Any,
        grid: Grid,
        *,
        log: bool,
        options: Mapping[str, Any],
        axes: tuple[Coordinate, ...] = (),
    ) -> Layout:
        """The layout for kriging a catalog of inputs onto a grid."""
        level = catalog.level
        if level is not None:
            level = Coordinate(level.dims[0], level.dims, level.values, level.attrs)
        return cls(
            str(catalog.name),
            grid,
            catalog.attrs,
            log=bool(log),
            calendar=catalog.calendar,
            bounded=any(piece.bounds is not None for piece in catalog.slices),
            level=level,
            options=options,
            axes=axes,
        )

    @cached_property
    def _names(self) -> tuple[dict[str, str], str, str]:
        """The stored names of the grid's parts, of the level, and of the estimate."""
        taken = [*record_kinds({}, self._settings), *(axis.name for axis in self.axes)]
        namer = Namer([*taken, *([TIME, TIME_BOUNDS, ENDS] if self.calendar else [])])
        placing = dict.fromkeys([*self.grid.dims, *(axis.name for axis in self.grid.axes)])
        of_grid = {name: namer.take(name, "_target") for name in placing}
        of_level = namer.take(self.level.name, "_level") if self.level else ""
        endings = [*FIRST_ENDINGS, *map_kinds(self.source, {}, self._settings)]
        estimate = namer.take(self.source, "_kriged", endings)
        # Labels choose last: a table of target points often has a column named as the estimate.
        for part in (*self.grid.labels, *filter(None, [self._mapping])):
            if part.name not in of_grid:
                of_grid[part.name] = namer.take(part.name, "_target")
        return of_grid, of_level, estimate

    @property
    def name(self) -> str:
        """The estimate's name in the result."""
        return self._names[2]

    @property
    def cf_attrs(self) -> dict[str, Any]:
        return in_cf_words(attributes.portable(self.attrs))

    @property
    def level_name(self) -> str | None:
        return self._names[1] or None

    @property
    def slice_dims(self) -> tuple[str, ...]:
        """The dimensions that lead every map: time, level, both or neither."""
        return tuple(filter(None, [self.calendar and TIME, self.level_name]))

    @cached_property
    def stored_grid(self) -> Grid:
        """The grid, under the names that it has in the result."""
        names = self._names[0]

        def renamed(part: Coordinate) -> Coordinate:
            return replace(part, name=names[part.name], dims=tuple(names[d] for d in part.dims))

        return Grid(
            tuple(names[dim] for dim in self.grid.dims),
            tuple(map(renamed, self.grid.axes)),
            self.grid.geographic,
            tuple(map(renamed, self.grid.labels)),
            self._mapping and renamed(self._mapping),
        )

    @cached_property
    def _mapping(self) -> Coordinate | None:
        """The grid's own. GIS programs take no unit from the axes, so WKT gives any odd one."""
        mapping, system = self.grid.mapping, self.grid.system
        if self.grid.geographic or mapping is None:
            return mapping or (_LONGITUDE_LATITUDE if self.grid.geographic else None)
        stated = [key for key in WKT if key in mapping.attrs]
        legible = stated or ("grid_mapping_name" in mapping.attrs and system.units[0] == "m")
        if (wkt := system.wkt()) and not (legible and system.scales() == (1, 1)):
            return replace(
                mapping, attrs={**mapping.attrs, **dict.fromkeys(stated or WKT[:1], wkt)}
            )
        return mapping

    @cached_property
    def map_variables(self) -> dict[str, ResultVariable]:
        """The maps. They are in double precision: single resolves only 3e-5 of a kelvin."""
        grid = self.stored_grid
        shared = {"grid_mapping": grid.mapping.name} if grid.mapping else {}
        if auxiliary := [part.name for part in grid.coordinates if part.dims != (part.name,)]:
            # CF lists names with spaces between them, so it cannot list one that has a space.
            shared["coordinates"] = " ".join(name for name in auxiliary if " " not in name)
        kinds = map_kinds(self.name, self.cf_attrs, self._settings)
        for ending in {"", "_log"} & set(kinds):
            linked = [f"{self.name}{ending}_variance", f"{self.name}_observed", "status"]
            kinds[ending].attrs["ancillary_variables"] = " ".join(n for n in linked if " " not in n)
        if "_mean" in kinds and " " not in self.name:
            kinds["_mean"].attrs["ancillary_variables"] = f"{self.name}_mean_variance status"
        return {
            self.name + ending: ResultVariable(
                self.slice_dims + kind.axes + (grid.dims if kind.gridded else ()),
                np.dtype(kind.dtype),
                kind.attrs | (shared if kind.gridded else {}),
            )
            for ending, kind in kinds.items()
        }

    @cached_property
    def map_maker(self) -> MapMaker:
        lead = len(self.slice_dims)
        forms = {
            name: (tuple(self.sizes[dim] for dim in variable.dims[lead:]), variable.dtype)
            for name, variable in self.map_variables.items()
        }
        return MapMaker(self.name, self._settings, forms)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Of the dimensions within one slice."""
        grid = dict(zip(self.stored_grid.dims, self.grid.shape, strict=True))
        return {axis.dims[0]: len(axis.values) for axis in self.axes} | grid

    @cached_property
    def record_variables(self) -> dict[str, ResultVariable]:
        return {
            name: ResultVariable(self.slice_dims, _bare(getattr(Record(), name)).dtype, attrs)
            for name, attrs in record_kinds(self.cf_attrs, self._settings).items()
        }

    @property
    def format_version(self) -> int:
        first = {*FIRST_RECORDS, *(self.name + ending for ending in FIRST_ENDINGS)}
        has_more = (self.map_variables | self.record_variables).keys() - first
        is_new = has_more or any(map(self.options.get, ("series", "bounds", "estimate", "barrier")))
        return attributes.NEWEST_FORMAT if is_new else attributes.FIRST_FORMAT

    @property
    def _settings(self) -> dict[str, Any]:
        return {**self.options, "log": self.log}

    @cached_property
    def time_variables(self) -> dict[str, ResultVariable]:
        if self.calendar is None:
            return {}
        attrs, counts = attributes.of_time(canonical_calendar(self.calendar)), np.dtype(np.int64)
        if not self.bounded:
            return {TIME: ResultVariable((TIME,), counts, attrs)}
        return {
            TIME: ResultVariable((TIME,), counts, {**attrs, "bounds": TIME_BOUNDS}),
            TIME_BOUNDS: ResultVariable((TIME, ENDS), counts, {}),
        }

    @cached_property
    def fixed_variables(self) -> dict[str, ResultVariable]:
        """The coordinates that never change, and the grid mapping."""
        grid = self.stored_grid
        parts = [*grid.coordinates, *self.axes]
        if self.level and self.level_name:
            parts.append(replace(self.level, name=self.level_name, dims=(self.level_name,)))
        variables = {part.name: _fixed(part) for part in parts}
        if grid.mapping:
            variables[grid.mapping.name] = _fixed(replace(grid.mapping, values=np.zeros((), "i4")))
        return variables

    @cached_property
    def variables(self) -> dict[str, ResultVariable]:
        return (
            self.time_variables | self.fixed_variables | self.map_variables | self.record_variables
        )

    def dataset_attributes(self) -> dict[str, Any]:
        """The attributes of the whole result: only text and numbers, so netCDF can hold them."""
        structure = {
            "source": self.source,
            "log": self.log,
            "dims": self.stored_grid.dims,
            "axes": [axis.name for axis in self.stored_grid.axes],
            "geographic": bool(self.grid.geographic),
            "time": self.calendar is not None,
            "level": self.level_name,
            "arrays": list(self.variables),
        }
        # xarray makes a coordinate of what is listed so, and only there does rioxarray look.
        linked = self.grid.mapping and self.stored_grid.mapping
        return {
            **({"coordinates": linked.name} if linked else {}),
            **attributes.of_dataset(self.name, self.format_version),
            attributes.VARIABLE: self.name,
            attributes.OPTIONS: json.dumps(dict(self.options), sort_keys=True),
            attributes.STRUCTURE: json.dumps(structure),
            attributes.UNREADABLE: "{}",
        }


def _fixed(part: Coordinate) -> ResultVariable:
    values, attrs = np.asarray(part.values), attributes.portable(part.attrs)
    if values.dtype.kind == "M":
        counts = np.vectorize(encode_time, otypes=[float])(values)
        values = np.where(np.isnat(values), np.nan, counts)
        attrs |= {key: attributes.of_time(ORDINARY)[key] for key in ("units", "calendar")}
    if part.dims and not {"long_name", "standard_name"} & set(attrs):
        attrs["long_name"] = part.name
    named = "standard_name" in attrs or str(attrs.get("units")).startswith("degree")
    projected = str(attrs.get("standard_name")).startswith("projection_")
    # CF's readers would take it for a longitude or a latitude, as GDAL does any but one in m.
    if attrs.get("axis") in ("X", "Y") and (not named or (projected and attrs.get("units") != "m")):
        del attrs["axis"]
    values = _bare(values)
    return ResultVariable(part.dims, values.dtype, attrs, values)


def _bare(values: Any) -> NDArray[Any]:
    """Numbers in native byte order, and anything else as Python strings."""
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array.astype(array.dtype.newbyteorder("="), copy=False)
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in array.flat]
    return np.array(texts, object).reshape(array.shape)
