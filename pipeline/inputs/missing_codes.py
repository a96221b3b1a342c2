"""Numbers that stand for "no data" in a file that does not say so.

A usual code that lies far beyond every real value is left out, and counted. Any other number that
behaves as a code is kriged, and named, since only the user can know.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.inputs.data_model import Floats

_LARGE = np.array(
    [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 999999, 9999999,
     99999999, 7777, 8888, 9998, 77777, 88888, 32767, 1e10, 1e15, 1e20]
)  # fmt: skip
_CODES = np.r_[_LARGE, -_LARGE, -99, -99.9, -99.99, -99.999, -777, -888, -998, -32768, 65535]
# The digits of rarer codes: 6666, 9997, 7999, GrADS's 9.999e20, and the ends of 16 bits.
_RARER = re.compile(r"(\d)\1{2,}|\d?9{3,}\d?|3276[4-8]|6553[2-5]")
_SAMPLE, _MOST_TOGETHER = 100_000, 4


def equal(values: Floats, number: float) -> NDArray[np.bool_]:
    """Equality, even if one side has been through single precision."""
    return np.asarray(np.abs(values - number) <= 1.2e-7 * abs(number))


def codes(values: Floats) -> Iterator[float]:
    """The codes among the extremes.

    A usual one counts if no real value on its side is half as large, and a rarer one if no real
    value at all is a fifth as large.

    >>> list(codes(np.array([-9999, -6666, 3.5]))), list(codes(np.array([-999, -950, 3.5])))
    ([-9999.0, -6666.0], [])
    """
    others, suspects, ends = ~np.isnan(values), [], []
    for end in (np.min, np.max):
        while _may_be_code(extreme := float(end(values, where=others, initial=0.0))):
            suspects.append(extreme)
            others &= values != extreme
        ends.append(extreme)
    largest = max(map(abs, ends)) or np.inf
    if not others.any() and suspects and suspects[-1] > 0:
        suspects.pop()  # A field may be 999 everywhere.
    for code in suspects:
        if ends[code > 0] / code <= 0.5 if equal(_CODES, code).any() else largest <= abs(code) / 5:
            yield code


def _may_be_code(number: float) -> bool:
    # One gauge may well have 111 mm on a dry day.
    rarer = not -55 < number < 5555 and _RARER.fullmatch(_digits(number))
    return bool(rarer or equal(_CODES, number).any())


def _digits(number: float) -> str:
    """Those that single precision keeps, without the zeros at their end."""
    return f"{abs(number):.6e}".partition("e")[0].replace(".", "").rstrip("0")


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
    for code in (0, -1, -9, -90, -99):
        held = (points == code).any(axis=1) if code < -1 else (points == code).all(axis=1)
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
    shares = {
        number: np.count_nonzero(values == number) / len(values)
        for number in (0.0, float(values.min()), float(values.max()))
    }
    lone = [
        number
        for number, share in shares.items()
        if share > 1 / len(values) and _stands_apart(number, sample[sample != number], share)
    ]
    for number in dict.fromkeys([*lone, *_far_together(sample)]):
        count = int(np.count_nonzero(values == number))
        subject = f"{count:,} values are" if count > 1 else "One value is"
        yield (
            f"{subject} exactly {number:.7g}, unlike the others, and {subject.split()[-1]} kriged. "
            f"If that stands for land or for no data, give --missing {number:.7g}."
        )


def _far_together(values: Floats) -> Iterator[float]:
    """A few extremes, as 253, 254 and 255, that are repeated or all nines, and hide each other."""
    distinct, counts = np.unique(values, return_counts=True)
    for ordered, repeats in ((distinct, counts), (distinct[::-1], counts[::-1])):
        for k in range(1, min(_MOST_TOGETHER, len(distinct) - 10) + 1):
            if repeats[k - 1] == 1 and set(_digits(ordered[k - 1])) != {"9"}:
                break
            if abs(ordered[k] - ordered[k - 1]) > abs(ordered[-1] - ordered[k]):
                yield from ordered[:k].tolist()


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
