"""The formula by which a job is refused, against what its processes really take."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kriging import Exponential, memory

SCRIPT = """
import json, resource, pandas, pipeline
from pipeline.cluster import executor_for
from pipeline.options import Options

def peak():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

with executor_for(Options(workers=2)) as executor:
    points, peaks = pandas.DataFrame({"lon": [-9.0], "lat": [42.0]}), []
    for name in ("small", "large"):
        pipeline.run(f"{name}.nc", name, points=points, scheduler=executor.client, chunks=2)
        peaks.append([peak(), *executor.client.run(peak).values()])
print(json.dumps(peaks))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the units of ru_maxrss differ")
def test_the_formula_covers_a_measurement_and_is_not_far_above_it(tmp_path, weeks):
    weeks(1, 70, 70).to_netcdf(tmp_path / "small.nc")
    (data := weeks(1, 700, 700)).to_netcdf(tmp_path / "large.nc")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, stdout=subprocess.PIPE, check=True
    )
    # The small job has loaded all that an idle process holds.
    driver, *workers = (then - idle for idle, then in zip(*json.loads(done.stdout), strict=True))
    need = memory.footprint(int(data.sst.count()), workers=2)
    print(driver, workers, need)
    assert driver < need.driver
    assert 0.5 * need.worker < max(workers) < need.worker


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
@pytest.mark.parametrize("option", ["barrier", "series", "realizations"])
def test_the_check_counts_the_columns_that_an_option_adds(option, monkeypatch):
    axes = {"y": np.arange(12.0), "x": np.arange(12.0)}
    water = xr.DataArray(np.tile(axes["x"] != 5, (12, 1)), axes, name="water")
    field = np.sin(water.x + water.y).where(water).rename("v")
    data = field.expand_dims(time=pd.date_range("2024-01-01", periods=3))
    model = Exponential(1.0, 5.0, **({"memory": 3.0} if option == "series" else {}))
    each, real = [], memory.footprint

    def recorded(n, **counts):
        if "workers" in counts:
            each.append(real(n, **counts).alone / real(n).alone)
        return real(n, **counts)

    monkeypatch.setattr(memory, "footprint", recorded)
    data.krige(model=model, mask=water, **{option: 10 if option == "realizations" else True})
    assert len(each) == 3
    assert min(each) > 1.1
