"""Weighted means over many targets, with every covariance between them in the variance.

A mean with weights v is kriged by weights λ on the sites, and has the variance uᵀKu + λᵀNλ, where
u is v beside −λ and N is the noise. Over a well-observed region that may be a hundred-millionth of
the sill, so the usual difference of two large sums would be all rounding. In this form one tree
holds targets and sites together, and errors in λ count only by their squares.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Each, deliver, hold
from kriging.chunks.vectors import Rows, Vectors, gram, requested, rows_of
from kriging.errors import ConvergenceError
from kriging.model.kernel import Kernel, is_smooth
from kriging.model.transforms import BackTransform
from kriging.operators.direct import Direct
from kriging.operators.system import Sites, System
from kriging.operators.tree_product import Tree
from kriging.posterior.conditioning import KrigingSystem
from kriging.posterior.covariance import basis_of, nugget_of, rough_correlations, support_of
from kriging.posterior.marginals import Marginals, beyond_linear, is_linear, slopes
from kriging.space.neighbours import nearest_each
from kriging.space.point_set import PointSet

# Regions are solved together until they have this many values at the sites and targets.
_VALUES_IN_A_PASS, _FEWEST_TOGETHER, _MOST_TOGETHER = 8_000_000, 4, 64
# Each round of solving gains this much. They end when λ adds at most such a share to the variance.
_ROUND, _EXCESS = 3e-4, 2e-4
_EXCESSES = (_EXCESS,) * 4 + (10 * _EXCESS,) * 4
_ACCURACY, _ACCURACY_IF_SMOOTH, _FEW_POINTS = 1e-8, 1e-12, 4000
_SUB_POINTS_PER_SITE, _FEWEST_SUB_POINTS, _MOST_SUB_POINTS = 64, 2**12, 2**20
# The cells on each side of the pairs from which the part beyond the linear is estimated.
_SAMPLED = 320


def weighted_means(
    prepared: KrigingSystem | None,
    targets: Marginals,
    weights: sparse.csr_array,
    back: BackTransform,
) -> tuple[Floats, Floats]:
    """The mean and variance of Σ weight × variable, for each row of weights, (regions, m).

    Without a system, the model is certain of everything.
    """
    expected, spread = back.moments(targets.mean, targets.variance)
    means, variances = weights @ expected, np.zeros(weights.shape[0])
    if prepared is None:
        return means, variances
    slope = slopes(back, targets)
    vast = ~np.isfinite(abs(weights) @ spread)
    variances[vast], rows = np.inf, np.flatnonzero(~vast & (np.diff(weights.indptr) > 0))
    linear = sparse.csr_array(weights[rows] * (slope * targets.gain))
    step = _VALUES_IN_A_PASS // (len(prepared.system) + len(slope))
    step = min(max(step, _FEWEST_TOGETHER), _MOST_TOGETHER)
    for at in range(0, len(rows), step):
        used = np.unique(weights[rows[at : at + step]].indices)
        together = linear[at : at + step][:, used]
        variances[rows[at : at + step]] = _model_variances(prepared, targets.take(used), together)
    for row in () if is_linear(back) else rows:
        own = weights[[row]]
        rest = spread[own.indices] - slope[own.indices] ** 2 * targets.variance[own.indices]
        rest[rest < 1e-10 * spread[own.indices]] = 0.0
        cells = targets.take(own.indices)
        variances[row] += _beyond_linear(prepared, cells, own.data, rest, back, variances[row])
    return means, variances


def _model_variances(
    prepared: KrigingSystem, targets: Marginals, weights: sparse.csr_array
) -> Floats:
    """The variance of the model's errors, summed with each row of weights."""
    system, kernel = prepared.system, prepared.system.kernel
    basis: Rows = prepared.basis
    budget = min(max(_SUB_POINTS_PER_SITE * len(system), _FEWEST_SUB_POINTS), _MOST_SUB_POINTS)
    least = 4 if 4 ** targets.points.shape[1] * len(targets.points) <= _MOST_SUB_POINTS else 2
    support = support_of(targets, kernel, budget, least)
    wanted, (m, q) = weights @ basis_of(prepared, targets, support).T, support.weights.shape
    within = support.weights.ravel(), np.arange(m * q), q * np.arange(m + 1)
    weights = weights @ sparse.csr_array(within)
    union = _Union(system, kernel.frame.positions(support.points, support.attributes), weights)
    surplus = (q > 1) * nugget_of(kernel) * weights.power(2).sum(axis=1)
    floor = 1e-16 * kernel.variance * abs(weights).sum(axis=1) ** 2

    count = weights.shape[0]
    lambdas = union.to_nearest(system.rows(count, _zeros, count))
    residual, of_basis = union.sums(lambdas)[0] - system.noise * lambdas, None
    for allowed in _EXCESSES:
        first = of_basis is None and len(basis)
        b: Rows = np.vstack([residual, basis]) if first else residual
        x = prepared.linear.solve(b, tol=_ROUND).x
        of_basis, lambdas = x[count:] if first else of_basis, lambdas + x[:count]
        if of_basis is not None:  # The trend must be reproduced exactly.
            inverse = np.linalg.inv(gram(of_basis, basis))
            lambdas = lambdas + (wanted - gram(lambdas, basis)) @ inverse @ of_basis
        sums, square = union.sums(lambdas)
        noise = system.noise * lambdas
        residual, variances = sums - noise, square + np.vecdot(lambdas, noise) - surplus
        if of_basis is not None:
            residual = residual - gram(residual, of_basis) @ inverse.T @ basis
        precondition = prepared.linear.precondition
        step = precondition(residual) if precondition else prepared.linear.solve(residual, tol=1).x
        if (np.vecdot(residual, step) <= allowed * np.abs(variances) + floor).all():
            return np.maximum(variances, 0.0)
    raise ConvergenceError(
        "the variance of a weighted mean did not converge. The system is too close to singular: "
        "give the model some noise, or choose a rougher covariance such as the exponential"
    )


def _zeros(sites: Sites, count: int) -> Floats:
    return np.zeros((count, len(sites.noise)))


class _Union:
    """The sites and some weighted targets, in one tree with chunks of its own.

    Each chunk of the system holds its sites and then a share of the targets, and lends them.
    """

    def __init__(self, system: System, positions: Floats, weights: sparse.csr_array) -> None:
        team, kernel, self._holders = system.team, system.kernel, len(system.numbers)
        ends = np.linspace(0, positions.shape[1], self._holders + 1).astype(int)
        shares = [slice(*pair) for pair in pairwise(ends)]
        self._weights = team.spread([weights[:, share] for share in shares])
        held = hold(_beside, system.sites, Each(positions[:, share] for share in shares))
        nothing = Vectors(hold(np.zeros_like, hold(_first_row, held)), 1)
        union = System(_with_times(kernel, positions), held, nothing, self._holders)
        self._chunks = len(union.numbers)
        self._routes = hold(_Route, union.sites, system.bounds + ends)
        self._sites, self._first_targets = union.sites, system.bounds[1:] + ends[:-1]
        self._lent, _ = deliver(hold(getattr, self._routes, "wanted"), self._holders)
        operator = Direct() if len(union) <= _FEW_POINTS or Tree().refusal(kernel) else Tree()
        self._product = operator.product(
            union, _ACCURACY_IF_SMOOTH if is_smooth(kernel) else _ACCURACY
        )

    def sums(self, lambdas: Vectors) -> tuple[Vectors, Floats]:
        """Ku at the sites, and uᵀKu."""
        product = self._product(u := self._joined(lambdas))
        return self._at_sites(product, lambdas), np.vecdot(u, product)

    def to_nearest(self, zeros: Vectors) -> Vectors:
        """A first λ, which saves a round or two: each target's weight, moved to a site near it."""
        arguments = self._joined(zeros), self._sites, self._routes, self._first_targets
        return self._at_sites(rows_of(_moved, *arguments), zeros)

    def _joined(self, lambdas: Vectors) -> Rows:
        letters = hold(requested, hold(_stacked, lambdas, self._weights), self._lent)
        inbox, _ = deliver(letters, self._chunks)
        return rows_of(_Route.gathered, self._routes, inbox, count=len(lambdas))

    def _at_sites(self, rows: Vectors, like: Vectors) -> Vectors:
        inbox, _ = deliver(hold(_Route.returns, self._routes, rows), self._holders)
        return rows_of(_at_sites, like, self._weights, self._lent, inbox)


class _Route:
    """Between a chunk of the union and the holders of its points, whose ranges are `bounds`."""

    def __init__(self, sites: Sites, bounds: Indices) -> None:
        self.bounds, self._sorting = bounds, np.argsort(sites.point_set.order)
        given = sites.point_set.order[self._sorting]
        ranges = enumerate(pairwise(np.searchsorted(given, bounds)))
        self._cuts = {holder: slice(a, b) for holder, (a, b) in ranges if a < b}
        self.wanted = {holder: given[cut] - bounds[holder] for holder, cut in self._cuts.items()}

    def gathered(self, inbox: dict[int, Floats]) -> Floats:
        rows = np.hstack(list(inbox.values()))
        rows[:, self._sorting] = rows.copy()
        return rows

    def returns(self, rows: Floats) -> dict[int, Floats]:
        return requested(rows, {holder: self._sorting[cut] for holder, cut in self._cuts.items()})


def _moved(u: Floats, sites: Sites, route: _Route, first_targets: Indices) -> Floats:
    point_set, moved = sites.point_set, np.zeros(u.shape)
    holders = np.searchsorted(route.bounds, point_set.order, "right") - 1
    is_target = point_set.order >= first_targets[holders]
    if not is_target.all():
        # The sites are given rank 0, which is all that the search is let see.
        rank = is_target.astype(np.int64)
        search = point_set.metric.search(point_set.tree.nodes, point_set.features, rank)
        places = search.metric[:, is_target]
        nearest = nearest_each(search, places, 1, np.ones(places.shape[1], np.int64))[0][:, 0]
        moved[:] = [np.bincount(nearest, row[is_target], len(row)) for row in u]
    return moved


def _beside(sites: Sites, positions: Floats) -> Floats:
    return np.hstack([sites.point_set.positions(), positions])


def _first_row(rows: Floats) -> Floats:
    return rows[:1]


def _stacked(lambdas: Floats, weights: sparse.csr_array) -> Floats:
    return np.hstack([-lambdas, weights.toarray()])


def _at_sites(
    lambdas: Floats, weights: sparse.csr_array, lent: dict[int, Indices], inbox: dict[int, Floats]
) -> Floats:
    rows = np.empty((len(lambdas), lambdas.shape[1] + weights.shape[1]))
    for chunk, part in inbox.items():
        rows[:, lent[chunk]] = part
    return rows[:, : lambdas.shape[1]].copy()


def _with_times(kernel: Kernel, positions: Floats) -> Kernel:
    """The same kernel, with the targets' times among its slices."""
    frame, timeline = kernel.frame, kernel.frame.timeline
    if not kernel.timed or timeline is None or not len(timeline.slices):
        return kernel
    slices = np.union1d(timeline.slices, positions[len(frame.sides)])
    slices = slices if len(slices) <= 2 * len(timeline.slices) else slices[:0]
    return Kernel(kernel.covariance, replace(frame, timeline=timeline._replace(slices=slices)))


def _beyond_linear(
    prepared: KrigingSystem,
    cells: Marginals,
    weights: Floats,
    rest: Floats,
    back: BackTransform,
    linear: float,
) -> float:
    """What logs or bounds add to one region's `linear` variance. `rest` is what they add in a cell.

    Each cell's own part is exact. That between cells is a small correction, and in a large region
    it comes from two samples of them, spread evenly and weighted by how much they can add.
    """
    sizes = np.abs(weights) * np.sqrt(rest)
    own, rows = float(sizes @ sizes), np.flatnonzero(sizes)
    if sizes.sum() ** 2 - own <= _EXCESS * linear:
        return own
    shares = np.array([sizes, sizes])
    if len(rows) > 2 * _SAMPLED:
        kernel, some = prepared.system.kernel, cells.take(rows)
        positions = kernel.frame.positions(some.points, some.attributes.T)
        rows = rows[PointSet(kernel, positions, ranked=False, timed=True).order]
        strata = (np.arange(_SAMPLED) + np.random.default_rng(0).random((2, _SAMPLED))) / _SAMPLED
        picked = rows[np.searchsorted(np.cumsum(sizes[rows])[:-1], strata * sizes.sum())]
        shares = np.array([np.bincount(row, minlength=len(sizes)) for row in picked], float)
        shares, rows = shares * sizes.sum() / _SAMPLED, np.unique(picked)
    some = cells.take(rows)
    covariances = beyond_linear(back, some, some, rough_correlations(prepared, some))
    np.fill_diagonal(covariances, 0.0)
    these, those = shares[:, rows] * np.sign(weights[rows]) / np.sqrt(rest[rows])
    return max(own + float(these @ covariances @ those), 0.0)
