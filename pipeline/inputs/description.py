"""How a job's inputs are understood, as facts for `krige inspect` and for the head of a log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.box import around_points
from pipeline.grids.grid import Coordinate
from pipeline.grids.reference_systems import Transform
from pipeline.grids.time_encoding import ORDINARY, describe_time
from pipeline.inputs.catalog import Catalog
from pipeline.inputs.cf import flags, time_values
from pipeline.inputs.data_model import Contents, Variable, listing
from pipeline.inputs.fields import opened
from pipeline.inputs.inventory import unused_flags
from pipeline.inputs.measurements import Measurements
from pipeline.inputs.slices import Slice
from pipeline.terminal import counted

Facts = dict[str, Any]

_MOST_SLICES, _MOST_CELLS = 24, 12_000_000


def facts_of(catalog: Catalog) -> Facts:
    """What is known without reading any values, in JSON's types."""
    first, grid = catalog.inventories[0].structure, catalog.grid
    extent = None
    if grid is not None and all(np.isfinite(axis.values).any() for axis in grid.axes):
        extent = [[float(np.nanmin(a.values)), float(np.nanmax(a.values))] for a in grid.axes]
    scattered = any(each.structure.scattered for each in catalog.inventories)
    return {
        "inputs": [each.source.name for each in catalog.inventories],
        "set_aside": catalog.unreadable,
        "variable": catalog.name,
        "long_name": catalog.attrs.get("long_name"),
        "unit": catalog.attrs.get("units"),
        "layout": grid.describe() if grid else "scattered points" if scattered else "several grids",
        "reference_system": catalog.frame.system.describe(),
        "coordinates": list(first.positions.paths),
        "extent": extent,
        "times": _times(catalog),
        "levels": _levels(catalog),
        "slices": len(catalog.slices),
    }


def sample_of(catalog: Catalog) -> dict[Slice, Measurements | InputError]:
    """The observations of as many slices, evenly spread, as can be read in a moment."""
    slices = catalog.slices
    count = min(len(slices), _MOST_SLICES, _MOST_CELLS // max(1, *(s.size for s in slices)))
    sample: dict[Slice, Measurements | InputError] = {}
    for k in np.linspace(0, len(slices) - 1, max(1, count)).round().astype(int):
        try:
            sample[slices[k]] = slices[k].read()
        except InputError as error:
            sample[slices[k]] = error
    return sample


def measured(catalog: Catalog, sample: dict[Slice, Measurements | InputError]) -> Facts:
    """The facts, with those that a sample of the slices adds."""
    facts = facts_of(catalog)
    read = {piece: found for piece, found in sample.items() if isinstance(found, Measurements)}
    left_out: Counter[str] = Counter()
    for piece, found in read.items():
        left_out.update(found.dropped)
        if not any(part.cut.between or part.cut.depth is not None for part in piece.parts):
            left_out["without a value"] += piece.size - len(found) - sum(found.dropped.values())
    held = [found for found in read.values() if len(found)]
    if facts["extent"] is None and held:
        facts["extent"] = _extent(catalog, held)
    ends = [end(found.values) for found in held for end in (np.min, np.max)]
    inventory = catalog.inventories[0]
    with opened(inventory.source) as contents:
        contents = contents.renamed(inventory.structure.positions.aliases)
        unused = unused_flags(contents, inventory.structure, inventory.parts[0].request)
        if facts["times"] and inventory.structure.time:
            facts["times"]["unit"] = _unit_of(contents, inventory.structure.time.paths[0])
    remarks = (remark for found in read.values() for remark in found.remarks)
    return facts | {
        "slices_read": len(read),
        "used": sum(map(len, held)),
        "left_out": dict(+left_out),
        "range": [float(min(ends)), float(max(ends))] if ends else None,
        "unused_flags": {flag.name: _meanings(flag) for flag in unused},
        "failures": {p.label: str(error) for p, error in sample.items() if p not in read},
        "notes": list(dict.fromkeys([*catalog.notes, *remarks])),
    }


def phrases(facts: Facts) -> dict[str, str]:
    """The facts in words, by heading."""
    unit = f"in {facts['unit']}" if facts["unit"] else "of no stated unit"
    spans = zip(facts["coordinates"], facts["extent"] or (), strict=False)
    extent = ", ".join(f"{name} {low:.7g} to {high:.7g}" for name, (low, high) in spans)
    said = {
        "variable": f"{facts['variable']}, {unit}",
        "layout": facts["layout"],
        "positions": facts["reference_system"],
        "extent": extent or f"that of {' and '.join(facts['coordinates'])}",
        "times": "none",
    }
    if when := facts["times"]:
        span = " to ".join(dict.fromkeys([when["first"], when["last"]]))
        calendar = "" if when["calendar"] == ORDINARY else f", {when['calendar']} calendar"
        source = f"from {listing(when['from'])}" + (f" ({u})" if (u := when.get("unit")) else "")
        said["times"] = f"{span} ({counted(when['count'], 'step')}{calendar}), {source}"
    if levels := facts["levels"]:
        first, last = (f"{v:.7g}" if isinstance(v, float) else v for v in levels["range"])
        span = " ".join([" to ".join(map(str, dict.fromkeys([first, last]))), levels["unit"] or ""])
        apart = counted(len(levels["values"]), "level") if levels["values"] else "not divided"
        said["levels"] = f"{levels['name']} {span.strip()}, {apart}"
    return said


def opening_lines(catalog: Catalog) -> list[str]:
    """The head of a run's log."""
    facts = facts_of(catalog)
    said = phrases(facts)
    lines = [
        f"Reading {said['variable']}, from {counted(len(facts['inputs']), 'input')}: "
        f"{said['layout']}.",
        f"Positions: {said['positions']}; {said['extent'].replace('that of', 'from', 1)}.",
    ]
    told = [f"{key.capitalize()}: {said[key]}." for key in ("times", "levels") if facts[key]]
    return [*lines, " ".join(told)] if told else lines


def _times(catalog: Catalog) -> Facts | None:
    if catalog.calendar is None:
        return None
    first, last = catalog.slices[0], catalog.slices[-1]
    structure = catalog.inventories[0].structure
    paths = [*structure.time.paths] if structure.time else ["the file's attributes"]
    # Without --period, a table's one slice is dated by its first row and bounded by its last.
    pooled = structure.timed_rows and not last.parts[0].request.period and last.bounds
    return {
        "count": len({str(piece.time) for piece in catalog.slices}),
        "first": describe_time(first.time, exact=False),
        "last": describe_time(last.bounds[1] if pooled and last.bounds else last.time, exact=False),
        "calendar": catalog.calendar,
        "from": [*paths, *filter(None, [structure.lag if first.parts[0].request.period else None])],
    }


def _levels(catalog: Catalog) -> Facts | None:
    found: list[Coordinate] = [each.depths for each in catalog.inventories if each.depths]
    if not (found := [catalog.level] if catalog.level else found):
        return None
    values = [value for each in found for value in each.values.tolist()]
    values = [value if isinstance(value, int | float) else str(value) for value in values]
    return {
        "name": found[0].name,
        "unit": found[0].attrs.get("units"),
        "range": [min(values), max(values)],
        "values": values if catalog.level else None,
    }


def _extent(catalog: Catalog, held: Sequence[Measurements]) -> list[list[float]]:
    back = Transform.between(catalog.system, catalog.frame.system)
    points = np.concatenate([back.points(found.points) for found in held])
    if not catalog.frame.geographic:
        return np.c_[np.nanmin(points, axis=0), np.nanmax(points, axis=0)].tolist()
    box, _ = around_points([points], geographic=True)
    return [[box.west, box.east], [box.south, box.north]]


def _unit_of(contents: Contents, path: str) -> str | None:
    variable = contents.variables[path]
    return (variable.attr("units") or None) if time_values.has_dates(variable) else None


def _meanings(flag: Variable) -> list[str]:
    meanings = flags.meanings(flag)
    if flags.masks(flag):
        return meanings
    spelled = chr if flags.are_characters(flag) else str
    return [f"{spelled(c)}={m}" for c, m in zip(flags.codes(flag), meanings, strict=False)]
