"""Making one series of many inputs: units are converted, and an odd input is set aside.

What is odd is judged by the store that the job adds to, and without one by the majority.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kriging.errors import InputError
from pipeline.grids import units
from pipeline.grids.box import Box
from pipeline.grids.grid import Grid
from pipeline.grids.reference_systems import DEGREES, ReferenceSystem, Transform
from pipeline.inputs.cf.names import words
from pipeline.inputs.inventory import Inventory
from pipeline.inputs.ordering import grid_of

_TIMELESS = "none (it has no time)"
# An anomaly of 1 °C is one of 1 K.
_DIFFERENCE = re.compile(r"\b(anom\w*|ssta|difference|deviation|error|bias|amplitude|dt)\b")
# Swaths have a grid each, and reading them all would show nothing.
_MOST_GRIDS = 8


@dataclass(frozen=True)
class Precedent:
    """What a store's earlier inputs were like.

    Attributes:
        name: Their variable's name, and `units` its unit, empty if it has none.
        calendar: None if they had no time.
        grid: The store's grid.
        fingerprints: Of each input's share of each finished slice.
    """

    name: str
    units: str
    calendar: str | None
    grid: Grid
    fingerprints: frozenset[str] = frozenset()


@dataclass
class Agreement:
    """The inputs that make one series, in the order of time.

    Attributes:
        aside: Receives the cause for each input that does not belong, by its name.
        notes: Receives what a user should be told.
    """

    inventories: list[Inventory]
    precedent: Precedent | None
    aside: dict[str, str]
    notes: list[str] = field(default_factory=list)

    def on_kind(self) -> None:
        """Keep the inputs of one variable, one calendar and one kind of position."""
        stored = self.precedent
        self._on("variable", lambda each: each.name.lower(), stored.name.lower() if stored else "")
        self._on(
            "calendar",
            lambda each: each.calendar or _TIMELESS,
            (stored.calendar or _TIMELESS) if stored else "",
        )
        # Positions that all have their place on the Earth can be converted into each other.
        if not all(each.frame.system.on_earth for each in self.inventories):
            self._on(
                "positions",
                lambda each: _positions(each.frame),
                _positions(stored.grid) if stored else "",
            )
        self._on("depth unit", _depth_unit, "", _are_equal_units)

    def on_units(self) -> None:
        """Bring the inputs to one unit: the store's, or else the commonest."""
        stored = self.precedent.units if self.precedent else ""
        first = self.inventories[0]
        salty = re.search("salin|sss|^p?sal|^so$", first.name, re.I)

        def alike(one: str, other: str) -> bool:
            if not salty:
                return units.conversion(one, other) is not None
            # Salinity's labels differ by a factor of 1,000 where its numbers do not.
            practical = all(units.conversion(unit, "psu") for unit in (one, other))
            return practical or _are_equal_units(one, other)

        self._on("unit", _unit, stored, alike)
        if not (found := Counter(filter(None, map(_unit, self.inventories)))):
            return
        [(unit, _)] = found.most_common(1)
        if units.is_stated(stored) and alike(unit, stored):
            unit = stored
        if bare := [each.source.name for each in self.inventories if not _unit(each)]:
            more = f" and {len(bare) - 1:,} more" if bare[1:] else ""
            self.notes.append(f"No unit is stated in {bare[0]}{more}: {unit} is assumed.")
        self.inventories = [_in_unit(each, unit) for each in self.inventories]

    def on_place(self, geometry: str | None, *, own_grid: bool) -> tuple[Grid, ReferenceSystem]:
        """Bring the inputs' positions into one reference system.

        Returns:
            The frame of the input that the others follow, and the system to krige in.
        """
        frames = [each.frame for each in self.inventories]
        counts = Counter(frame.system for frame in frames)

        def rank(frame: Grid) -> tuple[int, ...]:
            system = frame.system
            return system.geographic, system.on_earth, all(system.units), counts[system]

        frame = max(frames, key=rank)
        if own_grid and self.precedent and not frame.geographic:
            frame = frame.rescaled(self.precedent.grid.system)
        frame = frame.rescaled(frame.system.in_one_unit())
        system = frame.system
        # Longitudes around different rotated poles have no seam in common.
        rotated = system.circular and len({each.mapping for each in counts} - {""}) > 1
        if not system.geographic and (geometry == "sphere" or rotated):
            try:
                Transform.between(frame.system, DEGREES)
            except InputError as problem:
                raise InputError(
                    f"The input cannot be kriged on the sphere: {problem}. State its reference "
                    "system with --crs, or give --geometry plane."
                ) from None
            system = DEGREES
        placed = (self._placed(each, frame.system, system) for each in self.inventories)
        self.inventories = list(filter(None, placed))
        return frame, system

    def _placed(
        self, each: Inventory, frame: ReferenceSystem, into: ReferenceSystem
    ) -> Inventory | None:
        own = each.frame.system
        if own != frame and not own.geographic and not (own.on_earth and all(own.units)):
            units = tuple(a or b for a, b in zip(own.units, frame.units, strict=False))
            assumed = replace(own, units=units, mapping=own.mapping or frame.mapping)
            if assumed != own and not frame.geographic and own.mapping in ("", frame.mapping):
                own = assumed
                self.notes.append(f"Positions that do not say are taken as {own.describe()}.")
        try:
            if not Transform.between(own, into):
                return each
        except InputError as problem:
            self.aside[each.source.name] = f"It cannot be lined up with the others: {problem}."
            return None
        return replace(each, parts=[replace(part, systems=(own, into)) for part in each.parts])

    def on_grid(self, bbox: tuple[float, float, float, float] | None) -> None:
        """Keep the inputs of one grid, for a job whose target is its inputs' own grid."""
        groups = self._by_grid()
        if len(groups) < 2:
            return
        chosen = next((pair for pair in groups if self._is_stored(pair[0], bbox)), None)
        if chosen is None:
            chosen = max(groups, key=lambda pair: len(pair[1]))
            taken = {part.tick for each in chosen[1] for part in each.parts}
            others = (each for each in self.inventories if each not in chosen[1])
            # Grids that share their times are tiles, and none of them is odd.
            tiled = any(part.tick in taken for each in others for part in each.parts)
            if tiled or 2 * len(chosen[1]) <= len(self.inventories):
                return
        grid, kept = chosen
        for each in set(self.inventories) - set(kept):
            self.aside[each.source.name] = (
                f"It is on another grid than {kept[0].source.name}: "
                f"{grid.difference(grid_of(each.parts[0]))}. To use it, name the target with "
                "--grid, or with --bbox and --resolution."
            )
        self.inventories = kept

    def of_depths(self) -> list[str]:
        """A note if inputs that each have one depth, and make no levels, differ in it."""
        single = [(e.depths, e.source.name) for e in self.inventories if e.depths]
        found = {f"{d.name} {d.values[0]:.4g}": n for d, n in single if not np.ptp(d.values)}
        if len(found) < 2:
            return []
        (one, first), (other, second), *_ = found.items()
        return [
            f"Inputs at different depths are used alike: {one} in {first}, {other} in {second}."
        ]

    def _on(
        self,
        trait: str,
        of: Callable[[Inventory], str],
        stored: str,
        alike: Callable[[str, str], bool] = str.__eq__,
    ) -> None:
        """Keep the inputs that agree in one trait. One that does not state it agrees with all."""
        groups: dict[str, list[Inventory]] = {}
        for each in filter(of, self.inventories):
            value = next((known for known in groups if alike(of(each), known)), of(each))
            groups.setdefault(value, []).append(each)
        if len(groups) < 2:
            return
        right = next((value for value in groups if stored and alike(value, stored)), None)
        if right is None:
            right, other, *_ = sorted(groups, key=lambda value: -len(groups[value]))
            if 2 * len(groups[right]) <= sum(map(len, groups.values())):
                raise InputError(
                    f"The inputs differ in their {trait}: {right} in "
                    f"{groups[right][0].source.name}, and {other} in "
                    f"{groups[other][0].source.name}. Run them separately."
                )
        like = groups.pop(right)[0].source.name
        odd = {each for group in groups.values() for each in group}
        for each in odd:
            self.aside[each.source.name] = (
                f"It differs in its {trait}: {of(each)}, against {right} in {like}. Correct it, "
                "or run it separately."
            )
        self.inventories = [each for each in self.inventories if each not in odd]

    def _by_grid(self) -> list[tuple[Grid, list[Inventory]]]:
        """The inputs on each grid. Empty if they are not all grids, or are on very many."""
        if len(self.inventories) < 2 or any(each.structure.scattered for each in self.inventories):
            return []
        groups: list[tuple[Grid, list[Inventory]]] = []
        known: dict[str | None, list[Inventory]] = {}
        for each in self.inventories:
            if not each.axes or each.axes not in known:
                grid = grid_of(each.parts[0])
                known[each.axes] = next((on for other, on in groups if other == grid), [])
                if not known[each.axes]:
                    groups.append((grid, known[each.axes]))
            known[each.axes].append(each)
            if len(groups) > _MOST_GRIDS:
                return []
        return groups

    def _is_stored(self, grid: Grid, bbox: tuple[float, float, float, float] | None) -> bool:
        if self.precedent is None:
            return False
        try:
            grid = Box.checked(bbox, geographic=grid.geographic).cut(grid) if bbox else grid
        except InputError:
            return False
        return grid == self.precedent.grid


def _positions(grid: Grid) -> str:
    return "longitude and latitude" if grid.geographic else ", ".join("xyz"[: len(grid.axes)])


def _unit(inventory: Inventory) -> str:
    unit = str(inventory.attrs.get("units", ""))
    return unit if units.is_stated(unit) else ""


def _depth_unit(inventory: Inventory) -> str:
    level = inventory.level
    return str(level.attrs.get("units", "")) if level and len(level.values) > 1 else ""


def _are_equal_units(one: str, other: str) -> bool:
    return units.conversion(one, other) == units.Conversion()


def _in_unit(inventory: Inventory, unit: str) -> Inventory:
    parts, pair = inventory.parts, (_unit(inventory), unit)
    told = words(" ".join([inventory.name, *map(str, inventory.attrs.values())]))
    if _DIFFERENCE.search(told):
        pair = units.of_differences(pair[0]), units.of_differences(unit)
    if pair[0] and (change := units.conversion(*pair)) and change.changes:
        parts = [replace(part, units=pair) for part in parts]
    return replace(inventory, attrs=inventory.attrs | {"units": unit}, parts=parts)
