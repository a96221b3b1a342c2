"""Weighted sums over Vecchia rows: all that the likelihood and its derivatives need.

A row is one observation given its neighbours. With L the factor of their joint covariance C, the
observation last, and u the last row of L⁻¹, every derivative follows from a = L⁻¹ ∂C u (Guinness,
"Gaussian process learning via Fisher scoring of Vecchia's approximation").
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.fitting.parameters import Parameters
from kriging.loops.compiled import integer, jit_inner, jit_private
from kriging.loops.lanes import load, repeat, spread, store
from kriging.loops.pairs import (
    AMPLITUDES,
    CODE,
    FADING,
    FIRST,
    SHAPE_A,
    SHAPE_B,
    SILL,
    TIME,
    gather,
)
from kriging.loops.profiles import correlate, differentiate
from kriging.loops.subsets import (
    Subset,
    damp_panel,
    factorise,
    last_weights,
    new_subset,
    square_panel,
    substitute,
)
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
    """Scratch space for one row."""

    u: Floats
    moving: Floats
    """The tangents at the row's observations."""
    both: Floats
    """A row for each parameter, ∂C u and then a; and one for each data column, X and then L⁻¹X."""
    slopes: Floats
    shifts: Floats
    """Each parameter's effect on each column's prediction, in standard deviations."""


@jit_private
def _add_slopes(table: Floats, links: Indices, subset: Subset, size: int, work: _Work) -> None:
    """Add ∂K u to each parameter's row."""
    u, slopes, values = work.u, work.slopes[: 8 * size], subset.scratch[: 8 * size]
    for t in range(len(table)):
        term = table[t]
        code, a, b = int(term[CODE]), term[SHAPE_A], term[SHAPE_B]
        for at in range(0, size, 8):
            square_panel(term, subset.features, at, subset.features, integer(0), slopes)
            for k in range(0, 8 * size, 8):
                store(values, k, load(slopes, k))
            correlate(code, a, b, values)
            differentiate(code, a, b, slopes, values)
            if term[FADING] or term[AMPLITUDES]:
                damp_panel(term, subset.features, at, subset, integer(0), slopes)
                damp_panel(term, subset.features, at, subset, integer(0), values)
            for link in range(len(links)):
                if links[link, _TERM] != t:
                    continue
                total, out = repeat(0.0), work.both[links[link, _SLOT]]
                if links[link, _FEATURE] == _BY_SILL:
                    for k in range(size):
                        total += load(values, 8 * k) * spread(u, k)
                elif links[link, _FEATURE] == _BY_MEMORY:
                    for k in range(8 * size):
                        subset.lags[k] = abs(subset.lags[k])
                    for k in range(size):
                        total += load(values, 8 * k) * load(subset.lags, 8 * k) * spread(u, k)
                    total *= repeat(term[FADING])
                else:
                    x, dx = subset.features[links[link, _FEATURE]], work.moving[link]
                    for k in range(size):
                        change = (load(x, at) - spread(x, k)) * (load(dx, at) - spread(dx, k))
                        total += load(slopes, 8 * k) * spread(u, k) * change
                    total += total
                store(out, at, load(out, at) + repeat(term[SILL]) * total)


@jit_private
def _solve(subset: Subset, size: int, rows: Floats, panel: Floats) -> None:
    """Replace each row b by L⁻¹b."""
    for first in range(0, len(rows), 8):
        for c in range(first, min(first + 8, len(rows))):
            for j in range(size):
                panel[8 * j + c - first] = rows[c, j]
        substitute(subset, panel, integer(0), size, size)
        for c in range(first, min(first + 8, len(rows))):
            for j in range(size):
                rows[c, j] = panel[8 * j + c - first]


@jit_inner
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
    subset: Subset,
    work: _Work,
) -> None:
    """`noise_tangents` are the derivatives of the noise by the last few parameters."""
    p, columns, u, both = len(sums.information), len(data), work.u, work.both
    z, shifts = both[p:], work.shifts
    for row in range(len(members)):
        size, weight = integer(0), weights[row]
        for member in members[row]:
            subset.chosen[size] = member
            size += member >= 0
        chosen, last = subset.chosen[:size], size - 1
        factorise(table, features, noise, subset, integer(0), size)
        last_weights(subset, size, u)
        gather(tangents, chosen, work.moving)
        for k in range(0, p * u.size, 8):
            store(both, k, repeat(0.0))
        _add_slopes(table, links, subset, size, work)
        for k in range(len(noise_tangents)):
            for j in range(size):
                both[p - len(noise_tangents) + k, j] = noise_tangents[k, chosen[j]] * u[j]
        gather(data, chosen, z)
        _solve(subset, size, both, work.slopes)

        sums.log_determinant[0] -= 2 * weight * np.log(subset.reciprocals[last])
        for c in range(columns):
            for e in range(columns):
                sums.gram[c, e] += weight * z[c, last] * z[e, last]
        for k in range(p):
            a, shift = both[k], shifts[k]
            sums.log_determinant_slope[k] += weight * a[last]
            for c in range(columns):
                shift[c] = 0.0
                for j in range(last):
                    shift[c] += a[j] * z[c, j]
            for c in range(columns):
                for e in range(columns):
                    pair = shift[c] * z[e, last] + (shift[e] + a[last] * z[e, last]) * z[c, last]
                    sums.gram_slope[k, c, e] -= weight * pair
            for other in range(k + 1):
                total = 0.0
                for c in range(outputs):
                    total += shift[c] * shifts[other, c] + 0.5 * a[last] * both[other, last]
                sums.information[k, other] += weight * total
                sums.information[other, k] = sums.information[k, other]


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

    def sums(self, parameters: Parameters, theta: Floats, outputs: int) -> Sums:
        """The sums at θ. The first `outputs` data columns are values, and the rest trend terms."""
        kernel = Kernel(parameters.covariance(theta), parameters.frame)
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
        subset = new_subset(len(features), self._members.shape[1])
        width = len(subset.chosen)
        shapes = (width,), (len(links), width), (p + columns, width), (8 * width,), (p, columns)
        _sum_rows(
            kernel.table,
            features,
            np.array(links, np.int64).reshape(-1, 3),
            np.array(tangents).reshape(-1, n),
            *parameters.variances(theta, self._errors),
            self._data,
            outputs,
            self._members,
            self._weights,
            sums,
            subset,
            _Work(*(np.zeros(shape) for shape in shapes)),
        )
        return sums
