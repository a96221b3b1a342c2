"""Weighted sums over Vecchia rows: all that the likelihood and its derivatives need.

A row is one observation given its neighbours. With L the factor of their joint covariance C, the
observation last, and u the last row of L⁻¹, every derivative follows from a = L⁻¹ ∂C u (Guinness,
"Gaussian process learning via Fisher scoring of Vecchia's approximation").
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.fitting.parameters import Parameters
from kriging.loops.compiled import jit
from kriging.loops.conditionals import (
    Conditionals,
    condition_lanes,
    gather_lanes,
    new_conditionals,
    solve_lanes,
)
from kriging.loops.lanes import in_lanes, larger, load, repeat, store, summed
from kriging.loops.pairs import FADING, FIRST, SILL, TIME
from kriging.model.kernel import Kernel

_SLOT, _TERM, _FEATURE = range(3)
"""Columns of a link, which says what a tangent is the derivative of."""
_BY_SILL, _BY_MEMORY = -1, -2
"""In place of a feature, for the parameters that move none."""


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

    moving: Floats
    """The tangents at the rows' observations."""
    a: Floats
    """For each parameter, ∂C u and then a."""
    z: Floats
    """For each data column, X and then L⁻¹X."""
    shifts: Floats
    """Each parameter's effect on each column's prediction, in standard deviations."""
    weights: Floats


@jit
def _add_slope(term: Floats, link: Indices, dx: Floats, rows: Conditionals, out: Floats) -> None:
    """Add one link's ∂K u. `dx` is its tangent."""
    kind, u, at = link[_FEATURE], rows.u, 0
    x = rows.features[kind if kind >= 0 else int(term[TIME]) if kind == _BY_MEMORY else 0]
    base = rows.slopes[link[_TERM]] if kind >= 0 else rows.values[link[_TERM]]
    scale = term[SILL] * (2.0 if kind >= 0 else term[FADING] if kind == _BY_MEMORY else 1.0)
    for i in range(0, u.size, 8):
        here, moved, mine = load(x, i), load(dx, i), repeat(scale) * load(u, i)
        # Only the sill moves the diagonal.
        total = load(base, at + i) * load(u, i) * repeat(1.0 if kind == _BY_SILL else 0.0)
        for j in range(0, i, 8):
            slope, lag = load(base, at + j), here - load(x, j)
            if kind >= 0:
                slope *= lag * (moved - load(dx, j))
            elif kind == _BY_MEMORY:
                slope *= larger(lag, repeat(0.0) - lag)
            total += slope * load(u, j)
            store(out, j, load(out, j) + slope * mine)
        store(out, i, load(out, i) + repeat(scale) * total)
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
    tangents: Floats,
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
    """`noise_tangents` are the derivatives of the noise by the last few parameters."""
    a, u, others = work.a, rows.u, len(work.a) - len(noise_tangents)
    for first in range(0, len(members), 8):
        condition_lanes(table, features, noise, members, first, rows)
        gather_lanes(tangents, members, first, work.moving)
        gather_lanes(noise_tangents, members, first, a[others:])
        gather_lanes(data, members, first, work.z)
        for k in range(len(a)):
            for j in range(0, u.size, 8):
                store(a[k], j, repeat(0.0) if k < others else load(a[k], j) * load(u, j))
        for k in range(len(links)):
            _add_slope(table[links[k, _TERM]], links[k], work.moving[k], rows, a[links[k, _SLOT]])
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


class Rows:
    """A batch of rows, with a copy of just the observations that they touch.

    `members` lists each row's neighbours and then its own observation, after any padding of -1.
    """

    def __init__(
        self, members: Indices, weights: Floats, positions: Floats, data: Floats, errors: Floats
    ) -> None:
        used = np.unique(members[members >= 0])
        self._members = np.where(members < 0, -1, np.searchsorted(used, members))
        self._weights, self._errors = weights, errors.take(used, axis=1)
        self._positions, self._data = positions.take(used, axis=1), data.take(used, axis=1)

    def sums(self, parameters: Parameters, theta: Floats, kernel: Kernel, outputs: int) -> Sums:
        """The sums at θ, whose kernel is given. `outputs` data columns are values, then trend."""
        n, p, columns = self._data.shape[1], len(theta), len(self._data)
        links, tangents, features = [], [], kernel.features(self._positions)
        axes = self._positions[: len(parameters.frame.sides)]
        for index, slot in enumerate(parameters.slots):
            if slot.term is None:
                continue
            term, row = kernel.covariance.terms[slot.term], kernel.table[slot.term]
            if slot.name in ("sill", "memory"):
                links.append((index, slot.term, _BY_SILL if slot.name == "sill" else _BY_MEMORY))
                tangents.append(np.zeros(n))
            elif slot.name == "duration":
                # The feature is the time itself, so its tangent carries the scale of both.
                times = features[int(row[TIME])]
                links.append((index, slot.term, row[TIME]))
                tangents.append((times[0] - times) * term._rates()[0] ** 2)
            else:
                for feature, tangent in parameters.tangent(slot, term, axes):
                    links.append((index, slot.term, row[FIRST] + feature))
                    tangents.append(tangent)
        sizes = (1,), (p,), (columns, columns), (p, columns, columns), (p, p)
        sums = Sums(*(np.zeros(size) for size in sizes))
        size = self._members.shape[1]
        shapes = (len(links), size), (p, size), (columns, size), (p, columns), (1,)
        noise, noise_tangents = parameters.variances(theta, self._errors)
        _sum_rows(
            kernel.table,
            features,
            np.array(links, np.int64).reshape(-1, 3),
            np.array(tangents).reshape(-1, n),
            noise[None],
            noise_tangents,
            self._data,
            outputs,
            self._members,
            self._weights,
            sums,
            new_conditionals(len(kernel.table), len(features), size, slopes=True),
            _Work(*in_lanes(*shapes)),
        )
        return sums
