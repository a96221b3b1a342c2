"""Reading inputs: from paths, URLs and objects in memory to slices of observations.

Every format is first shown as `data_model.Contents`. `cf.roles` finds in those what is position,
time and level, `inventory` cuts one input into parts, and `catalog` orders the parts into slices.
"""

from pipeline.inputs.agreement import Precedent
from pipeline.inputs.catalog import Catalog, scan
from pipeline.inputs.fields import Field, open_field, read_grid, read_points
from pipeline.inputs.in_pieces import Found, read_in_pieces
from pipeline.inputs.measurements import Measurements, is_covered
from pipeline.inputs.paths import split_reference
from pipeline.inputs.slices import Slice

__all__ = [
    "Catalog",
    "Field",
    "Found",
    "Measurements",
    "Precedent",
    "Slice",
    "is_covered",
    "open_field",
    "read_grid",
    "read_in_pieces",
    "read_points",
    "scan",
    "split_reference",
]
