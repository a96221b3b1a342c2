"""The dense factor of a small set of observations, as the Vecchia rows and the variance need it."""

from kriging.arrays import Floats, Indices
from kriging.compiled import jit_inner
from kriging.lapack import factorise
from kriging.pairs import covariance_row, gather


@jit_inner
def factorise_subset(
    table: Floats,
    features: Floats,
    noise: Floats,
    chosen: Indices,
    gathered: Floats,
    factor: Floats,
    scratch: Floats,
) -> None:
    """Put the chosen points' features in `gathered` and the factor of K + noise in `factor`.

    Where rounding leaves no factor, the diagonal is raised until there is one. That only weakens a
    preconditioner, or overstates a variance.
    """
    size = chosen.size
    gather(features, chosen, gathered)
    jitter = 1e-14 * size
    while jitter < 1e3:
        for i in range(size):
            # Rounded up, so that the vector loops have no tail.
            width = min(i // 8 * 8 + 8, factor.shape[1])
            covariance_row(table, gathered, i, gathered, factor[i][:width], scratch)
            factor[i, i] = factor[i, i] * (1 + jitter) + noise[chosen[i]]
        if factorise(factor, size):
            return
        jitter *= 100
