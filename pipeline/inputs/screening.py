"""The last step in reading a slice: --bounds and --screen, which judge its values as a whole.

Whatever reads a slice then sees the same observations: a map, a fit, a validation or a series.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kriging.model import observations as arrays
from kriging.model.transforms import within_bounds
from kriging.space.screening import contradicted
from pipeline.inputs.observations import Observations
from pipeline.inputs.request import Request


def admitted(found: Observations, request: Request, geographic: bool) -> Observations:
    """The observations within any bounds, and without those that screening rejects."""
    if request.bounds:
        values, notes = within_bounds(found.values, request.bounds)
        remarks = (f"{note[0].upper()}{note[1:]}." for note in notes)
        found = replace(found, values=values, remarks=(*found.remarks, *remarks))
    if not request.screen:
        return found
    covariates = np.column_stack([np.empty((len(found), 0)), *found.columns.values()])
    # The others are left out of the fit anyway, and counted there.
    judged = np.isfinite(covariates).all(axis=1) & ((found.values > 0) | (not request.log))
    values = np.log(found.values[judged]) if request.log else found.values[judged]
    given = arrays.Observations(
        found.points[judged],
        values[None],
        None if found.error is None else found.error[judged],
        covariates[judged] if found.columns else None,
    )
    geometry = request.geometry or ("sphere" if geographic else "plane")
    rejected = np.zeros(len(found), bool)
    rejected[judged] = contradicted(given, geometry, request.screen)
    if not (count := int(rejected.sum())):
        return found
    kept = ~rejected
    return replace(
        found,
        points=found.points[kept],
        values=found.values[kept],
        error=None if found.error is None else found.error[kept],
        times=None if found.times is None else found.times[kept],
        columns={name: column[kept] for name, column in found.columns.items()},
        dropped={**found.dropped, "rejected by --screen": count},
        rejected=found.points[rejected],
    )
