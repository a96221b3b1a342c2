"""Rerun the five papers' results, on one thread, and print each paper's figure beside ours.

KRIGING_DATA=... python -m benchmarks.papers [NAME ...]
"""

import argparse
import importlib
import warnings

from threadpoolctl import threadpool_limits

from kriging import KrigingWarning

PAPERS = ("srinivasan", "shen", "moore", "zhang", "gibbs")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PAPERS)}")
    names = parser.parse_args().names or PAPERS
    if unknown := [name for name in names if name not in PAPERS]:
        parser.error(f"there is no paper {unknown[0]!r}; there are {', '.join(PAPERS)}")
    warnings.simplefilter("ignore", KrigingWarning)
    importlib.import_module("scipy.linalg")  # SciPy's own BLAS can be limited only once loaded.
    for name in names:
        paper = importlib.import_module(f"benchmarks.papers.{name}")
        print(f"\n{(paper.__doc__ or name).splitlines()[0]}", flush=True)
        with threadpool_limits(1):
            paper.main()


if __name__ == "__main__":
    main()
