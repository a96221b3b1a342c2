"""From the numbers of a position to its place: angle units, hemispheres, and codes for nowhere."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate
from pipeline.grids.reference_systems import ReferenceSystem
from pipeline.grids.units import SIDES, degrees_in
from pipeline.inputs.cf import names
from pipeline.inputs.cf.packing import unpack
from pipeline.inputs.data_model import Contents, Floats, Variable
from pipeline.inputs.request import Request

# What tables and swaths put for an unknown position, often without saying so.
_NINES = [99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999]
_CODES = np.array([*_NINES, 99999.9, 999999, 9999999, 888, 8888, 32767, 32768, 65535, 1e20])
_CODES = np.r_[_CODES, -_CODES]
_NO_FIX = 91  # The latitude that a ship's transponder sends when it has none.
_LIMITS = {"lon": 360, "lat": 90}


@dataclass(frozen=True)
class Decoding:
    """How the unpacked numbers of one coordinate become positions.

    Attributes:
        limit: The most degrees that there can be. None on the plane.
        scale: The degrees east or north in one of its units.
        codes: Numbers that stand for no position, beside those that no angle can be.
    """

    limit: int | None = None
    scale: float = 1.0
    codes: tuple[float, ...] = ()

    def __call__(self, values: Floats, invalid: NDArray[np.bool_]) -> Floats:
        if self.codes:
            values[_among(values, self.codes)] = np.nan
        if self.limit is None:
            return values
        # A valid range alone is not believed: it outlives a change of longitude convention.
        beyond = np.abs(values) > self.limit / abs(self.scale)
        values[beyond & invalid] = np.nan
        coded = _among(values[beyond], [*_CODES, _NO_FIX])
        values[beyond] = np.where(coded, np.nan, values[beyond])
        if abs(self.scale) == 1:
            return values * self.scale
        radians = np.isclose(abs(self.scale), np.degrees(1))
        values = np.degrees(values) * np.sign(self.scale) if radians else values * self.scale
        # A pole in single-precision radians lies a little beyond the pole.
        rounded = np.abs(values) < self.limit + 1e-3
        return np.where(rounded, np.clip(values, -self.limit, self.limit), values)


def decodings(
    axes: Sequence[Variable], geographic: bool, request: Request
) -> tuple[tuple[Decoding, ...], tuple[str, ...]]:
    """How to read each coordinate, and notes on whatever that changes or leaves in doubt."""
    found: list[Decoding] = []
    notes: list[str] = []
    listed = len(axes) > 1 and all(axis.varies == axes[0].varies for axis in axes)
    for k, axis in enumerate(axes):
        role = ("lon", "lat")[k] if geographic else ""
        scale = _scale(axis, axes[1 - k], role, request, notes) if role else 1.0
        decoding, codes = Decoding(_LIMITS.get(role), scale), []
        # A swath's positions are too many to look through, and it has its own fill values.
        for code in _stray(axis, decoding, request) if listed and len(axis.varies) == 1 else ():
            if role and code not in request.missing:
                notes.append(
                    f"{axis.name} = {code:g} lies far from all the others, and is taken as a "
                    f"place. If it means none, give --missing {code:g}."
                )
            else:
                notes.append(f"{axis.name} = {code:g} is taken as a code for no position.")
                codes.append(code)
        if role:
            codes += [code for code in request.missing if abs(code * scale) > _LIMITS[role]]
        found.append(Decoding(decoding.limit, scale, tuple(codes)))
    return tuple(found), tuple(notes)


def exceeds(axis: Variable, role: str) -> bool:
    """Whether a so-called longitude or latitude cannot be in degrees."""
    scale = degrees_in(_unit(axis), role) or 1.0
    values = _whole(axis, Decoding(_LIMITS[role], scale))
    return bool((np.abs(values) > {"lon": 1080, "lat": 90.001}[role]).any())


def doubts(
    contents: Contents, axes: Sequence[Variable], given: Coordinate | None, request: Request
) -> Iterator[str]:
    """Signs that a table's x and y are not all in one system, or in the one that --crs gives."""
    called = " ".join(names.words(axis.name) for axis in axes)
    filtered = {contents.find(test.name) for test in request.where}
    for column in contents.variables.values():
        name = names.words(column.name)
        zoned = re.fullmatch(r"(utm ?)?zone", name) and re.search("utm|easting", f"{name} {called}")
        if zoned and column not in filtered and len(set(map(str, column.whole()))) > 1:
            yield (
                f"The rows differ in their {column.name}, but are all placed on one plane. Keep "
                "one zone with --where, or give longitude and latitude."
            )
    known = [values[np.isfinite(values)] for values in (_whole(a, Decoding()) for a in axes[:2])]
    if given and all(map(len, known)):
        system = ReferenceSystem.of(False, [axis.attr("units") for axis in axes[:2]], given.attrs)
        with contextlib.suppress(InputError):  # It is raised again where it matters.
            if place := system.misplacement(np.array([np.median(values) for values in known])):
                yield f"By --crs the positions lie {place}. Check their order and their unit."


def _unit(axis: Variable) -> str:
    """Of an angle, wherever its file has put that."""
    unit = axis.attr("units") or axis.attr("Units") or axis.attr("unit")
    if not unit and {"rad", "radians"} & set(names.words(axis.name).split()):
        unit = "radians"
    side = axis.attr("positive").lower()
    return f"{unit} {side}" if side in ("west", "south") and side not in unit else unit


def _scale(axis: Variable, other: Variable, role: str, request: Request, notes: list[str]) -> float:
    unit, (forwards, backwards) = _unit(axis), SIDES[role]
    scale = degrees_in(unit, role)
    if scale is None and request.crs is None:
        raise InputError(
            f"The unit of {axis.path!r}, {unit!r:.60}, is not understood. If it holds decimal "
            f"degrees {forwards}, say so with --crs EPSG:4326; otherwise convert it to those."
        )
    scale = scale or 1.0
    if abs(scale) != 1:
        notes.append(f"{axis.name} is converted from {unit} to degrees.")
    if scale > 0 and not names.names_side(axis, other, forwards, backwards):
        title = names.words(axis.attr("long_name")).split()
        doubtful = backwards in title and not {forwards, "negative"} & set(title)
        if doubtful and not (_whole(axis, Decoding(_LIMITS[role])) < 0).any():
            notes.append(
                f"{axis.name} is described as {axis.attr('long_name')!r:.60}, but is read as "
                f"degrees {forwards}. If it is not, give it the unit degrees_{backwards}."
            )
        return scale
    if "header" in axis.attrs:  # People head a column "°W" and still write the minus sign.
        values = _whole(axis, Decoding(_LIMITS[role], abs(scale)))
        if (values < 0).any() and (values > 0).any():
            raise InputError(
                f"The column {axis.attr('header')!r} says {backwards}, and has both signs, so "
                f"either could mean {backwards}. Head it 'degrees {forwards}', with a minus sign "
                f"for {backwards}."
            )
        if (values < 0).any():
            return abs(scale)
    notes.append(f"{axis.name} counts degrees {backwards}, so its sign is reversed.")
    return -abs(scale)


def _stray(axis: Variable, decoding: Decoding, request: Request) -> list[float]:
    """The codes that lie further from the other positions than those do from each other."""
    values = _whole(axis, Decoding(decoding.limit, abs(decoding.scale)))
    values = values[np.isfinite(values)]
    suspects = np.r_[_CODES, request.missing, [0.0] if decoding.limit else []]
    coded = _among(values, suspects)
    if not coded.any() or 2 * coded.sum() > len(values) or not np.ptp(values[~coded]):
        return []
    low, high = values[~coded].min(), values[~coded].max()
    far = np.unique(values[coded])
    far = far[(far < low - (high - low)) | (far > high + (high - low))]
    return [float(code) for code in np.unique(suspects) if _among(far, [code]).any()]


def _whole(axis: Variable, decoding: Decoding) -> Floats:
    return np.ravel(decoding(*unpack(np.atleast_1d(axis.whole()), axis.attrs)))


def _among(values: Floats, codes: Sequence[float] | Floats) -> NDArray[np.bool_]:
    """Whether each is one of the codes, as written or through single precision."""
    return np.isin(values, np.r_[codes, np.asarray(codes, np.float32)])
