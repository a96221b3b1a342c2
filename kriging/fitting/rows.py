"""Weighted sums over Vecchia rows: all that the likelihood and its derivatives need.

A row is one observation given its neighbours. With L the factor of their joint covariance C, the
observation last, and u the last row of L⁻¹, every derivative follows from a = L⁻¹ ∂C u (Guinness,
"Gaussian process learning via Fisher scoring of Vecchia's approximation").
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.fitting.parameters import Parameters, periodic_tangents
from kriging.loops.compiled import jit
from kriging.loops.conditionals import (
    Conditionals,
    condition_lanes,
    gather_lanes,
    new_conditionals,
    solve_lanes,
)
from kriging.loops.lanes import in_lanes, larger, load, repeat, store, summed
from kriging.loops.pairs import FADING, FIRST, PACE, SILL, TIME
from kriging.model.covariances import Periodic, Radial
from kriging.model.kernel import Kernel

_TERM, _ONE, _OTHER = range(3)
"""Columns of a link: a term's slopes times the lags of two features. Each ∂K is a sum of links."""
_BY_SILL, _BY_MEMORY = -1, -2
"""In place of the features, for the parameters that move none."""


class Sums(NamedTuple):
    """For data columns X and p parameters. Each `_slope` has a leading axis of length p."""

    log_determinant: Floats
    log_determinant_slope: Floats
    gram: Floats
    """Xᵀ Σ⁻¹ X."""
    gram_slope: Floats
    information: Floats
    """Fisher's, (p, p), given each row's neighbours as observed. Averaged over them instead, it
    would be too flat where the model is wrong, and the steps would overshoot."""


class _Work(NamedTuple):
    """Scratch space for eight rows, one to a lane."""

    moved: Floats
    """One link's matrix times u."""
    a: Floats
    """For each parameter, ∂C u and then a."""
    z: Floats
    """For each data column, X and then L⁻¹X."""
    shifts: Floats
    """Each parameter's effect on each column's prediction, in standard deviations."""
    weights: Floats


@jit
def _apply_link(term: Floats, link: Indices, rows: Conditionals, out: Floats) -> None:
    """One link's matrix times u, for a sill of 1."""
    kind, u, at = link[_ONE], rows.u, 0
    x = rows.features[kind if kind >= 0 else int(term[TIME]) if kind == _BY_MEMORY else 0]
    y = rows.features[max(link[_OTHER], 0)]
    base = rows.slopes[link[_TERM]] if kind >= 0 else rows.values[link[_TERM]]
    for i in range(0, u.size, 8):
        here, there, mine = load(x, i), load(y, i), load(u, i)
        # Only the sill moves the diagonal.
        total = load(base, at + i) * mine * repeat(1.0 if kind == _BY_SILL else 0.0)
        for j in range(0, i, 8):
            slope, lag = load(base, at + j), here - load(x, j)
            if kind >= 0:
                slope *= lag * (there - load(y, j))
            elif kind == _BY_MEMORY:
                slope *= larger(lag, repeat(0.0) - lag)
            total += slope * load(u, j)
            store(out, j, load(out, j) + slope * mine)
        store(out, i, total)
        at += i + 8


@jit
def _add_to_sums(sums: Sums, outputs: int, work: _Work) -> None:
    a, z, shifts, weights = work.a, work.z, work.shifts, load(work.weights, 0)
    last = z.shape[1] - 8
    for c in range(len(z)):
        for e in range(len(z)):
            sums.gram[c, e] += summed(weights * load(z[c], last) * load(z[e], last))
    for k in range(len(a)):
        shift, own = shifts[k], load(a[k], last)
        sums.log_determinant_slope[k] += summed(weights * own)
        for c in range(len(z)):
            total = repeat(0.0)
            for j in range(0, last, 8):
                total += load(a[k], j) * load(z[c], j)
            store(shift, 8 * c, total)
        for c in range(len(z)):
            for e in range(len(z)):
                one, two = load(z[c], last), load(z[e], last)
                pair = load(shift, 8 * c) * two + (load(shift, 8 * e) + own * two) * one
                sums.gram_slope[k, c, e] -= summed(weights * pair)
        for other in range(k + 1):
            total = repeat(0.5 * outputs) * own * load(a[other], last)
            for c in range(0, 8 * outputs, 8):
                total += load(shift, c) * load(shifts[other], c)
            sums.information[k, other] += summed(weights * total)
            sums.information[other, k] = sums.information[k, other]


@jit
def _sum_rows(
    table: Floats,
    features: Floats,
    links: Indices,
    shares: Floats,
    noise: Floats,
    noise_tangents: Floats,
    data: Floats,
    outputs: int,
    members: Indices,
    weights: Floats,
    sums: Sums,
    rows: Conditionals,
    work: _Work,
) -> None:
    """`shares` are each link's in each ∂K. The last few parameters have `noise_tangents`."""
    a, u, others = work.a, rows.u, len(work.a) - len(noise_tangents)
    for first in range(0, len(members), 8):
        condition_lanes(table, features, noise, members, first, rows)
        gather_lanes(noise_tangents, members, first, a[others:])
        gather_lanes(data, members, first, work.z)
        for k in range(len(a)):
            for j in range(0, u.size, 8):
                store(a[k], j, repeat(0.0) if k < others else load(a[k], j) * load(u, j))
        for link in range(len(links)):
            _apply_link(table[links[link, _TERM]], links[link], rows, work.moved)
            for k in range(others):
                share = shares[link, k]
                if share:
                    for j in range(0, u.size, 8):
                        store(a[k], j, load(a[k], j) + repeat(share) * load(work.moved, j))
        for k in range(len(a)):
            for j in range(0, u.size, 8):
                store(a[k], j, load(a[k], j) * load(rows.present, j))
            solve_lanes(rows, a[k])
        for c in range(len(data)):
            solve_lanes(rows, work.z[c])
        for lane in range(8):
            weight = work.weights[lane] = (
                weights[first + lane] if first + lane < len(members) else 0.0
            )
            sums.log_determinant[0] -= 2 * weight * np.log(rows.reciprocals[lane - 8])
        _add_to_sums(sums, outputs, work)


def _links(
    parameters: Parameters, kernel: Kernel, positions: Floats
) -> tuple[Floats, Indices, Floats]:
    """The features, then any tangents that are not linear in them; the links; and their shares."""
    features = [kernel.features(positions)]
    shares: dict[tuple[int, int, int], list[float]] = {}
    for index, slot in enumerate(parameters.slots):
        if slot.term is None:
            continue
        term, row = kernel.covariance.terms[slot.term], kernel.table[slot.term].tolist()
        first, time = int(row[FIRST]), int(row[TIME])
        if slot.name == "sill":
            own = {(_BY_SILL, 0): 1.0}
        elif slot.name == "memory":
            own = {(_BY_MEMORY, 0): row[FADING]}
        elif slot.name == "duration":
            own = {(time, time): -2 * row[PACE] ** 2}
        elif isinstance(term, Radial):
            stretch = parameters.stretch(slot, term)
            own = {(first + a, first + b): 2 * share for (a, b), share in stretch.items()}
        else:
            assert isinstance(term, Periodic)
            own, axes = {}, positions[: len(parameters.frame.sides)]
            for feature, tangent in periodic_tangents(slot, term, axes, parameters.frame):
                own[first + feature, sum(map(len, features))] = 2.0
                features.append(tangent[None])
        for pair, share in own.items():
            link = shares.setdefault((slot.term, *pair), [0.0] * len(parameters.slots))
            link[index] = row[SILL] * share
    links = np.array(list(shares), np.int64).reshape(-1, 3)
    table = np.array(list(shares.values())).reshape(len(links), len(parameters.slots))
    return np.concatenate(features), links, table


class Rows:
    """A batch of rows, with a copy of just the observations that they touch.

    `members` lists each row's neighbours and then its own observation, after any padding of -1.
    """

    def __init__(
        self, members: Indices, weights: Floats, positions: Floats, data: Floats, errors: Floats
    ) -> None:
        touched = np.zeros(positions.shape[1] + 1, bool)
        touched[members] = True
        used = np.flatnonzero(touched[:-1])
        places = np.full(len(touched), -1)
        places[used] = np.arange(len(used))
        self._members, self._weights, self._errors = places[members], weights, errors.take(used, 1)
        self._positions, self._data = positions.take(used, axis=1), data.take(used, axis=1)

    def sums(
        self, parameters: Parameters, theta: Floats, kernel: Kernel, outputs: int, sloped: bool
    ) -> Sums:
        """The sums at θ, whose kernel is given. `outputs` data columns are values, then trend.

        Unless `sloped`, they are as if there were no parameters, which takes half the time.
        """
        p, columns, size = len(theta) * sloped, len(self._data), self._members.shape[1]
        features, links, shares = _links(parameters, kernel, self._positions)
        noise, noise_tangents = parameters.variances(theta, self._errors)
        sizes = (1,), (p,), (columns, columns), (p, columns, columns), (p, p)
        sums = Sums(*(np.zeros(size) for size in sizes))
        _sum_rows(
            kernel.table,
            features,
            links if sloped else links[:0],
            shares,
            noise[None],
            noise_tangents if sloped else noise_tangents[:0],
            self._data,
            outputs,
            self._members,
            self._weights,
            sums,
            *_room(threading.get_ident(), len(kernel.table), len(features), size, p, columns),
        )
        return sums


@lru_cache(maxsize=8)
def _room(
    thread: int, terms: int, features: int, size: int, p: int, columns: int
) -> tuple[Conditionals, _Work]:
    """One thread's scratch space. For a small fit, making it takes a tenth of a pass."""
    work = _Work(*in_lanes((size,), (p, size), (columns, size), (p, columns), (1,)))
    return new_conditionals(terms, features, size, slopes=p > 0), work
