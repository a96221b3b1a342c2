"""The formula by which a job is refused, against what its processes really take."""

import json
import subprocess
import sys

import pytest

from kriging import memory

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
