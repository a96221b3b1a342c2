"""Numbers that stand for "no data" in a file that does not say so.

A usual code that lies far beyond every real value is left out, and counted. Any other number that
behaves as a code is kriged, and named, since only the user can know.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.inputs.data_model import Floats

_LARGE = np.array(
    [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 999999, 9999999,
     99999999, 7777, 8888, 9998, 77777, 88888, 32767, 1e10, 1e15, 1e20]
)  # fmt: skip
_CODES = np.r_[_LARGE, -_LARGE, -99, -99.9, -99.99, -99.999, -777, -888, -998, -32768, 65535]
_SAMPLE = 100_000


def equal(values: Floats, number: float) -> NDArray[np.bool_]:
    """Equality, even if one side has been through single precision."""
    return np.asarray(np.abs(values - number) <= 1.2e-7 * abs(number))


def codes(values: Floats) -> Iterator[float]:
    """The usual codes among the extremes, if no real value on their side is half as large.

    >>> list(codes(np.array([-9999, -8888, 3.5]))), list(codes(np.array([-999, -950, 3.5])))
    ([-9999.0, -8888.0], [])
    """
    for sign in (-1, 1):
        others, found = ~np.isnan(values), []
        while True:
            extreme = float((np.max if sign > 0 else np.min)(values, where=others, initial=0.0))
            if not equal(_CODES, extreme).any():
                break
            found.append(extreme)
            others &= values != extreme
        if sign > 0 and not others.any():
            found = found[:-1]  # A field may be 999 everywhere.
        yield from (code for code in found if extreme / code <= 0.5)


def without_codes(values: Floats) -> Floats:
    """The values with NaN for each code."""
    found = list(codes(values))
    return np.where(np.isin(values, found), np.nan, values) if found else values


def coded_positions(points: Floats, *, geographic: bool) -> NDArray[np.bool_]:
    """Which of some scattered points have a code for a coordinate."""
    coded = np.zeros(len(points), bool)
    for k, axis in enumerate(points.T):
        for code in codes(axis):
            # 99°W is a place, and so is 999 m east beside 400 m: there both must hold the code.
            possible = abs(code) <= (360, 90)[k] if geographic else 0 < code < 1000
            coded |= (points == code).all(axis=1) if possible else axis == code
    if not geographic and points.shape[1] > 1:
        twice = np.flatnonzero((points[:, 0] == points[:, 1]) & np.isin(points[:, 0], _CODES))
        coded[twice] |= _are_remote(points, twice)
    return coded


def doubts_of_positions(points: Floats, names: Sequence[str]) -> Iterator[str]:
    """A logger without a fix writes 0, 0."""
    for code in (0, -9, -99):
        held = (points == code).any(axis=1) if code else ~points.any(axis=1)
        if _are_remote(points, rows := np.flatnonzero(held)):
            name = names[int(np.argmax(points[rows[0]] == code))]
            yield (
                f"{len(rows):,} of the positions have {name} = {code}, far from all others. If "
                f"that means no position, give --where '{name}!={code}'."
            )


def doubts_of_values(values: Floats) -> Iterator[str]:
    """Numbers that many observations share and that the others do not come near."""
    if len(values) < 10:
        return
    sample = values[:: max(1, len(values) // _SAMPLE)]
    for number in dict.fromkeys([0.0, float(values.min()), float(values.max())]):
        count = int(np.count_nonzero(values == number))
        if count > 1 and _stands_apart(number, sample[sample != number], count / len(values)):
            yield (
                f"{count:,} values are exactly {number:.7g}, unlike the others, and are kriged. If "
                f"that stands for land or for no data, give --missing {number:.7g}."
            )


def _stands_apart(number: float, others: Floats, share: float) -> bool:
    distinct, counts = np.unique(others, return_counts=True)
    if len(distinct) < 5:
        return False
    if distinct[0] < number < distinct[-1]:  # Land among currents, or among temperatures in °C.
        return bool(share > 0.03 and share / (1 - share) > 10 * counts.max() / len(others))
    distances = np.sort(np.abs(distinct - number))
    gap, spread = distances[0], distances[-1] - distances[0]
    if gap > spread:
        return True
    # Dry gauges and open water are real zeros, and the other values come down to meet them.
    step = np.median(np.diff(distances[:20]))
    return bool(number == 0 and share > 0.03 and gap > 20 * step and gap > 0.2 * np.std(others))


def _are_remote(points: Floats, rows: NDArray[np.intp]) -> bool:
    """Whether some points lie further from the others' box than that is wide."""
    if not 0 < 2 * len(rows) < len(points) or len(points) - len(rows) < 5:
        return False
    others = np.delete(points, rows, axis=0)
    low, high = others.min(axis=0), others.max(axis=0)
    beyond = np.maximum(low - points[rows], points[rows] - high).max(axis=1)
    return bool((beyond > (high - low).max()).all())
