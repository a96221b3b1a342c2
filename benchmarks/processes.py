"""What each process of one job on local workers costs, as JSON. Imports are left out.

python -m benchmarks.processes week.nc WORKERS
"""

import json
import resource
import sys
import tempfile
import time
from typing import NamedTuple

import pipeline
from pipeline.cluster import actors, executor_for
from pipeline.options import Options


class Cost(NamedTuple):
    """Processor seconds, peak resident bytes, and a team's bytes and calls."""

    seconds: float
    peak: int
    nbytes: int
    calls: int

    def since(self, before: "Cost") -> "Cost":
        return Cost(*(now - then for now, then in zip(self, before, strict=True)))._replace(
            peak=self.peak
        )


def cost(traffic: str) -> Cost:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1024, 1)[sys.platform == "darwin"]
    counted = getattr(actors, traffic)
    return Cost(time.process_time(), peak, counted.nbytes, counted.calls)


def main(source: str, workers: int) -> None:
    with (
        executor_for(Options(workers=workers)) as executor,
        tempfile.TemporaryDirectory() as folder,
    ):

        def costs() -> list[Cost]:
            """The driver's, which has the scheduler in it, and then each worker's."""
            theirs = executor.client.run(cost, "WITH_PEERS")
            return [cost("WITH_WORKERS"), *(theirs[address] for address in sorted(theirs))]

        before = costs()
        pipeline.run(source, f"{folder}/maps.zarr", var="z", scheduler=executor.client)
        print(json.dumps([now.since(then) for now, then in zip(costs(), before, strict=True)]))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], int(sys.argv[2]))
