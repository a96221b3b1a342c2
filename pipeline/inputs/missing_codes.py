"""Numbers that stand for "no data" in a file that does not say so.

A usual code that lies far beyond every real value is left out, and counted. Any other number that
behaves as a code is kriged, and named, since only the user can know. What is typed `Any` here is
an array, or one in pieces.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.chunks.pieces import Each, fetch, hold, offsets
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


def codes(values: Any) -> Iterator[float]:
    """The codes among the extremes.

    A usual one counts if no real value on its side is half as large, and a rarer one if no real
    value at all is a fifth as large.

    >>> list(codes(np.array([-9999, -6666, 3.5]))), list(codes(np.array([-999, -950, 3.5])))
    ([-9999.0, -6666.0], [])
    """
    suspects, ends, others = _suspects(np.concatenate(fetch(_telling, values)))
    largest = max(map(abs, ends)) or np.inf
    if not others and suspects and suspects[-1] > 0:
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


def _suspects(values: Floats) -> tuple[list[float], list[float], bool]:
    """The extremes that may be codes, the range of the rest and of 0, and if there is a rest."""
    others, suspects, ends = ~np.isnan(values), [], []
    for end in (np.min, np.max):
        while _may_be_code(extreme := float(end(values, where=others, initial=0.0))):
            suspects.append(extreme)
            others &= values != extreme
        ends.append(extreme)
    return suspects, ends, bool(others.any())


def _telling(values: Floats) -> Floats:
    """A few numbers that have the same `codes` as these, alone or among others."""
    suspects, ends, others = _suspects(values)
    return np.array(suspects + ends * others)


def without_codes(values: Any) -> Any:
    """The values with NaN for each code."""
    return hold(_blanked, values, found) if (found := list(codes(values))) else values


def _blanked(values: Floats, found: list[float]) -> Floats:
    return np.where(np.isin(values, found), np.nan, values)


def coded_positions(points: Any, *, geographic: bool) -> Any:
    """Which of some scattered points have a code for a coordinate."""
    axes = fetch(np.shape, points)[0][1]
    found = [(k, code) for k in range(axes) for code in codes(hold(np.take, points, k, 1))]
    coded = hold(_coded, points, found, geographic)
    if not geographic and axes > 1 and _are_remote(points, twice := hold(_coded_twice, points)):
        return hold(np.logical_or, coded, twice)
    return coded


def _coded(points: Floats, found: list[tuple[int, float]], geographic: bool) -> NDArray[np.bool_]:
    coded = np.zeros(len(points), bool)
    for k, code in found:
        # 99°W is a place, and so is 999 m east beside 400 m: there both must hold the code.
        possible = abs(code) <= (360, 90)[k] if geographic else 0 < code < 1000
        coded |= (points == code).all(axis=1) if possible else points[:, k] == code
    return coded


def _coded_twice(points: Floats) -> NDArray[np.bool_]:
    return (points[:, 0] == points[:, 1]) & np.isin(points[:, 0], _CODES)


def doubts_of_positions(points: Any, names: Sequence[str]) -> Iterator[str]:
    """A logger without a fix writes 0, 0."""
    for code in (0, -1, -9, -90, -99):
        if _are_remote(points, held := hold(_holding, points, code)):
            first = np.vstack(fetch(_first, points, held))[0]
            name, count = names[int(np.argmax(first == code))], sum(fetch(np.count_nonzero, held))
            yield (
                f"{count:,} of the positions have {name} = {code}, far from all others. If "
                f"that means no position, give --where '{name}!={code}'."
            )


def _holding(points: Floats, code: float) -> NDArray[np.bool_]:
    return (points == code).any(axis=1) if code < -1 else (points == code).all(axis=1)


def _first(points: Floats, chosen: NDArray[np.bool_]) -> Floats:
    return points[chosen][:1]


def doubts_of_values(values: Any) -> Iterator[str]:
    """Numbers that many observations share and that the others do not come near."""
    firsts, total = offsets(values)
    if total < 10:
        return
    parts = fetch(_every, values, Each(firsts), max(1, total // _SAMPLE))
    sample, ends = map(np.concatenate, zip(*parts, strict=True))
    shares = {
        number: _count_equal(values, number) / total
        for number in (0.0, float(ends.min()), float(ends.max()))
    }
    lone = [
        number
        for number, share in shares.items()
        if share > 1 / total and _stands_apart(number, sample[sample != number], share)
    ]
    for number in dict.fromkeys([*lone, *_far_together(sample)]):
        count = _count_equal(values, number)
        if _is_one_pixel(number, count, sample):
            continue
        subject = f"{count:,} values are" if count > 1 else "One value is"
        yield (
            f"{subject} exactly {number:.7g}, unlike the others, and {subject.split()[-1]} kriged. "
            f"If that stands for land or for no data, give --missing {number:.7g}."
        )


def _is_one_pixel(number: float, count: int, values: Floats) -> bool:
    """Whether it looks like a measurement, such as a bloom, that regridding put in a few cells."""
    unround = len(_digits(number)) > 5 and not _may_be_code(number)
    return bool(count <= 4 and unround and abs(number) < 1000 * np.median(np.abs(values)))


def _far_together(values: Floats) -> Iterator[float]:
    """A few extremes, as 253, 254 and 255, that are repeated or all nines, and hide each other."""
    distinct, counts = np.unique(values, return_counts=True)
    for ordered, repeats in ((distinct, counts), (distinct[::-1], counts[::-1])):
        for k in range(1, min(_MOST_TOGETHER, len(distinct) - 10) + 1):
            if repeats[k - 1] == 1 and set(_digits(ordered[k - 1])) != {"9"}:
                break
            if abs(ordered[k] - ordered[k - 1]) > abs(ordered[-1] - ordered[k]):
                yield from ordered[:k].tolist()


def _count_equal(values: Any, number: float) -> int:
    return int(sum(fetch(np.count_nonzero, hold(np.equal, values, number))))


def _every(values: Floats, first: int, step: int) -> tuple[Floats, Floats]:
    """A piece's share of every so many of all the values, and its least and greatest."""
    ends = np.array([values.min(), values.max()]) if len(values) else values
    return values[-first % step :: step].copy(), ends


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


def _are_remote(points: Any, chosen: Any) -> bool:
    """Whether some points lie further from the others' box than that is wide."""
    count, total = sum(fetch(np.count_nonzero, chosen)), offsets(points)[1]
    if not 0 < 2 * count < total or total - count < 5:
        return False
    lows, highs = zip(*fetch(_box_of_others, points, chosen), strict=True)
    return all(fetch(_lie_beyond, points, chosen, np.min(lows, axis=0), np.max(highs, axis=0)))


def _box_of_others(points: Floats, chosen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    others = points[~chosen]
    return others.min(axis=0, initial=np.inf), others.max(axis=0, initial=-np.inf)


def _lie_beyond(points: Floats, chosen: NDArray[np.bool_], low: Floats, high: Floats) -> bool:
    beyond = np.maximum(low - points[chosen], points[chosen] - high).max(axis=1)
    return bool((beyond > (high - low).max()).all())
