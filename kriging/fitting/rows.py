"""Weighted sums over Vecchia rows: all that the likelihood and its derivatives need.

A row is one observation given its neighbours. With L the factor of their joint covariance C, the
observation last, and u the last row of L⁻¹, every derivative follows from a = L⁻¹ ∂C u (Guinness,
"Gaussian process learning via Fisher scoring of Vecchia's approximation").
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.compiled import jit, jit_inner
from kriging.fitting.parameters import Parameters
from kriging.kernel import Kernel
from kriging.lapack import last_inverse_row, solve_rows
from kriging.pairs import CODE, FIRST, LAST, SHAPE_A, SHAPE_B, SILL, gather, square_distances
from kriging.profiles import correlate, differentiate
from kriging.subsets import factorise_subset

_SLOT, _TERM, _FEATURE = range(3)
"""Columns of a link, which says what a tangent is the derivative of. A sill's feature is -1."""


class Sums(NamedTuple):
    """For data columns X and p parameters. Each `_slope` has a leading axis of length p."""

    log_determinant: Floats
    log_determinant_slope: Floats
    gram: Floats
    """Xᵀ Σ⁻¹ X."""
    gram_slope: Floats
    information: Floats
    """Fisher's, (p, p), for one output."""


@jit_inner
def _add_slopes(
    table: Floats, links: Indices, near: Floats, moving: Floats, u: Floats, size: int, out: Floats
) -> None:
    """Add ∂K u to each parameter's row of `out`. The last two rows of `out` are scratch."""
    slopes, values = out[-1], out[-2]
    for t in range(len(table)):
        term = table[t]
        code, a, b = int(term[CODE]), term[SHAPE_A], term[SHAPE_B]
        for i in range(size):
            square_distances(int(term[FIRST]), int(term[LAST]), near, i, near, slopes)
            for j in range(u.size):
                values[j] = slopes[j]
            correlate(code, a, b, values)
            differentiate(code, a, b, slopes, values)
            for link in range(len(links)):
                if links[link, _TERM] != t:
                    continue
                total = 0.0
                if links[link, _FEATURE] < 0:
                    for j in range(u.size):
                        total += values[j] * u[j]
                else:
                    x, dx = near[links[link, _FEATURE]], moving[link]
                    for j in range(u.size):
                        total += 2 * slopes[j] * u[j] * (x[i] - x[j]) * (dx[i] - dx[j])
                out[links[link, _SLOT], i] += term[SILL] * total


@jit
def _sum_rows(
    table: Floats,
    features: Floats,
    links: Indices,
    tangents: Floats,
    noise: Floats,
    noise_tangents: Floats,
    data: Floats,
    members: Indices,
    weights: Floats,
    sums: Sums,
) -> None:
    """`noise_tangents` are the derivatives of the noise by the last few parameters."""
    p, columns, most = len(sums.information), len(data), members.shape[1]
    width = (most + 7) // 8 * 8
    near, moving = np.zeros((len(features), width)), np.zeros((len(tangents), width))
    factor, u, both = np.empty((most, width)), np.empty(width), np.empty((p + columns + 2, width))
    z, projections = both[p : p + columns], np.empty(columns)
    for row in range(len(members)):
        first = 0
        while members[row, first] < 0:
            first += 1
        chosen, weight = members[row][first:], weights[row]
        size, last = chosen.size, chosen.size - 1
        factorise_subset(table, features, noise, chosen, near, factor, u)
        for j in range(width):
            u[j] = 0.0
            for k in range(p):
                both[k, j] = 0.0
        last_inverse_row(factor, size, u)
        gather(tangents, chosen, moving)
        _add_slopes(table, links, near, moving, u, size, both)
        for k in range(len(noise_tangents)):
            for j in range(size):
                both[p - len(noise_tangents) + k, j] = noise_tangents[k, chosen[j]] * u[j]
        gather(data, chosen, z)
        solve_rows(factor, size, both, p + columns)

        sums.log_determinant[0] += 2 * weight * np.log(factor[last, last])
        for c in range(columns):
            for e in range(columns):
                sums.gram[c, e] += weight * z[c, last] * z[e, last]
        for k in range(p):
            a = both[k]
            sums.log_determinant_slope[k] += weight * a[last]
            for other in range(p + columns):
                total = -0.5 * a[last] * both[other, last]
                for j in range(size):
                    total += a[j] * both[other, j]
                if other < p:
                    sums.information[k, other] += weight * total
                else:
                    projections[other - p] = weight * total
            for c in range(columns):
                for e in range(columns):
                    pair = projections[c] * z[e, last] + projections[e] * z[c, last]
                    sums.gram_slope[k, c, e] -= pair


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

    def sums(self, parameters: Parameters, theta: Floats) -> Sums:
        kernel = Kernel(parameters.covariance(theta), parameters.frame)
        n, p, columns = self._data.shape[1], len(theta), len(self._data)
        links, tangents = [], []
        for index, slot in enumerate(parameters.slots):
            if slot.term is None:
                continue
            if slot.name == "sill":
                links.append((index, slot.term, -1))
                tangents.append(np.zeros(n))
            else:
                term, first = kernel.covariance.terms[slot.term], kernel.table[slot.term, FIRST]
                for feature, tangent in parameters.tangent(slot, term, self._positions):
                    links.append((index, slot.term, first + feature))
                    tangents.append(tangent)
        sums = Sums(*map(np.zeros, (1, p, (columns, columns), (p, columns, columns), (p, p))))
        _sum_rows(
            kernel.table,
            kernel.features(self._positions),
            np.array(links, np.int64).reshape(-1, 3),
            np.array(tangents).reshape(-1, n),
            *parameters.variances(theta, self._errors),
            self._data,
            self._members,
            self._weights,
            sums,
        )
        return sums
