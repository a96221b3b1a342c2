"""K + noise, set up once, and then solved for any right-hand sides, several in a pass."""

from collections.abc import Callable

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.recovery import Checkpoint
from kriging.chunks.vectors import Vectors, extremes
from kriging.operators.system import Product, System
from kriging.solvers.bounds import BoundedCG
from kriging.solvers.cholesky import Cholesky
from kriging.solvers.inducing import Explainer, LowRank
from kriging.solvers.inexact import solve_inexactly
from kriging.solvers.refinement import Refinement
from kriging.solvers.solver import Method, Solution
from kriging.solvers.vecchia import Factor

# In standard deviations of the best-known site given its neighbours, and in tolerances.
_NEGLIGIBLE, _MOST_LEEWAY = 0.004, 500.0


class LinearSystem:
    """Keeps the preconditioner and the product between solves. Without a method, a dense factor.

    >>> from kriging import Exponential
    >>> from kriging.executor import Threads
    >>> from kriging.model.geometry import Frame
    >>> from kriging.model.kernel import Kernel
    >>> from kriging.chunks.pieces import Team
    >>> from kriging.solvers.choices import Choices
    >>> points = np.random.default_rng(0).random((2500, 2))
    >>> kernel = Kernel(Exponential(1.0, 0.3), frame := Frame.around(points, "plane"))
    >>> method = Choices("auto", "auto", "auto").method(kernel, len(points))
    >>> with Team(Threads(2)) as team:
    ...     system = System.of(team, kernel, frame.positions(points), noise=0.1, chunks=2)
    ...     linear = LinearSystem(system, method, tol=1e-6)
    ...     b = system.rows(2, lambda sites: sites.point_set.positions())
    ...     linear.solve(b).residual < 1e-6, linear.solve(system.uniform(3, seed=0)).residual < 1e-6
    (True, True)
    """

    def __init__(
        self, system: System, method: Method | None, tol: float, cholesky: Cholesky | None = None
    ) -> None:
        self.system, self.method, self.tol = system, method, tol
        self.cholesky = cholesky or (None if method else Cholesky(system.whole))
        self._refinement = Refinement(system, method, tol) if method else None

    @property
    def precondition(self) -> Product | None:
        return self._refinement.precondition if self._refinement else None

    @property
    def explainer(self) -> Cholesky | Explainer | None:
        """What gives variances from all the sites at once, if anything does."""
        if not self.cholesky and isinstance(coarse := self.precondition, LowRank):
            return coarse.explainer
        return self.cholesky

    def solve(
        self,
        b: Vectors,
        *,
        mixing: Callable[[Vectors], Floats] = lambda x: np.eye(len(x)),
        start: Vectors | None = None,
        report: Callable[[str], None] = lambda _: None,
        checkpoint: Checkpoint | None = None,
        tol: float | None = None,
        for_variance: int = 0,
    ) -> Solution:
        """Solve for each row of `b`, to a residual of `tol` times that row's norm.

        Args:
            mixing: From a solution, the matrix by which the caller will combine the rows. It is the
                combinations whose residuals are held to the tolerance.
            checkpoint: Where iterates are saved, and where an earlier try's is looked for.
            tol: For this solve, in place of the system's own.
            for_variance: So many of the last rows matter only to variances, which need less.
        """
        system, method, tol = self.system, self.method, tol or self.tol
        if self._refinement is None or method is None:
            assert self.cholesky is not None
            solution = self.cholesky.solve(system.collect(b), tol)
            return solution._replace(x=system.spread(solution.x))
        if isinstance(method.solver, BoundedCG):
            parts = system, method.operator, self._refinement.precondition
            return method.solver.solve(*parts, b, tol, start, report)
        if not method.operator.enforces_tolerance:
            return solve_inexactly(
                system, method, self._refinement.precondition, b, tol, mixing, report
            )
        leeway = np.ones(len(b))
        if for_variance:
            # A relative residual r in a trend's term adds about r² × sill to a variance.
            share = self.least_variance(noisy=False) / (system.kernel.variance or np.inf)
            leeway[-for_variance:] = np.clip(_NEGLIGIBLE * np.sqrt(share) / tol, 1.0, _MOST_LEEWAY)
        return self._refinement.solve(b, tol, mixing, start, report, checkpoint, leeway)

    def least_variance(self, *, noisy: bool) -> float:
        """Of any site given its neighbours, with its noise or without. 0 if that is not known."""
        if not isinstance(factor := self.precondition, Factor):
            return 0.0
        variances = factor.variances() if noisy else factor.variances() - self.system.noise
        return max(float(extremes(variances)[0][0]), 0.0)
