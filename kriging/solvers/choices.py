"""The operators, solvers and preconditioners by name, and which of them are used by default."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from kriging.arguments import check_choice
from kriging.errors import InputError
from kriging.model.kernel import Kernel
from kriging.operators.cutoff import Cutoff
from kriging.operators.direct import Dense, Direct
from kriging.operators.system import Operator
from kriging.operators.tree_product import Tree
from kriging.solvers.bounds import BoundedCG
from kriging.solvers.cg import CG, FCG
from kriging.solvers.fgmres import FGMRES
from kriging.solvers.ilu import ILU
from kriging.solvers.regularized import Regularized
from kriging.solvers.solver import Identity, Method, Preconditioner, Solver
from kriging.solvers.vecchia import Vecchia

OPERATORS: dict[str, Callable[[], Operator]] = {
    "dense": Dense,
    "direct": Direct,
    "tree": Tree,
    "cutoff": Cutoff,
}
SOLVERS: dict[str, Callable[[], Solver]] = {
    "fgmres": FGMRES,
    "fcg": FCG,
    "cg": CG,
    "bounded-cg": BoundedCG,
}
PRECONDITIONERS: dict[str, Callable[[], Preconditioner]] = {
    "vecchia": Vecchia,
    "regularized": Regularized,
    "regularized-vecchia": partial(Regularized, inner="vecchia"),
    "ilu": ILU,
    "none": Identity,
}

# Up to here the matrix is factorised, and the variance is exact. Without the tree, the iteration
# is slower and the variance's neighbourhoods are weaker, so the matrix wins for longer.
_SMALL, _SMALL_WITHOUT_TREE = 2000, 6000
# In km. Among archipelagos near points screen far ones poorly, so Vecchia needs more of them.
_MANY_COASTS = 8000.0

T = TypeVar("T")


def _named(role: str, given: Any, names: Mapping[str, Callable[[], T]], kind: Any) -> T | None:
    if isinstance(given, kind):
        return given
    check_choice(role, given, ("auto", *names))
    return None if given == "auto" else names[given]()


class Choices:
    """The user's operator, solver and preconditioner, each a name or an object. None is "auto"."""

    def __init__(self, operator: Any, solver: Any, preconditioner: Any) -> None:
        self.operator = _named("operator", operator, OPERATORS, Operator)
        self.solver = _named("solver", solver, SOLVERS, Solver)
        self.preconditioner = _named(
            "preconditioner", preconditioner, PRECONDITIONERS, Preconditioner
        )
        solver, preconditioner = self.solver, self.preconditioner
        if solver and preconditioner and not (solver.flexible or preconditioner.fixed):
            raise InputError(
                f"{type(solver).__name__} needs a fixed preconditioner, and "
                f"{type(preconditioner).__name__} changes from step to step; "
                'use solver="fgmres" or "fcg"'
            )
        if isinstance(solver, BoundedCG) and not self._is_exact():
            raise InputError(
                "the bounds of bounded-cg hold for symmetric, accurate products, and those of "
                f'{type(self.operator).__name__} are neither; use operator="auto"'
            )

    def _is_exact(self) -> bool:
        return self.operator is None or self.operator.enforces_tolerance

    def has_matrix(self, kernel: Kernel, n: int) -> bool:
        """Whether the dense factor is made."""
        small = _SMALL_WITHOUT_TREE if Tree().refusal(kernel) else _SMALL
        return n <= small or isinstance(self.operator, Dense)

    def method(self, kernel: Kernel, n: int) -> Method | None:
        """How to iterate, or None if the dense factor solves the system."""
        operator = self.operator
        if operator is None:
            large = Direct() if Tree().refusal(kernel) else Tree()
            operator = Dense() if self.has_matrix(kernel, n) else large
        if reason := operator.refusal(kernel):
            name = type(operator).__name__.lower()
            raise InputError(f'the {name} operator cannot be used: {reason}; use operator="auto"')
        if isinstance(operator, Dense) and not (self.solver or self.preconditioner):
            return None
        coasts = kernel.frame.amplitudes and kernel.frame.spherical
        usual = Vecchia(63) if coasts and kernel.frame.extent > _MANY_COASTS else Vecchia()
        return Method(operator, self.solver or FGMRES(), self.preconditioner or usual)

    def iterative(self, kernel: Kernel, n: int) -> Method:
        """How to iterate, accurately and without a matrix, however small the problem."""
        if not self._is_exact():
            raise InputError(
                "a fit with probes needs accurate products, which "
                f'{type(self.operator).__name__} does not give; use operator="auto", or no probes'
            )
        method = self.method(kernel, n)
        if method is None or isinstance(method.operator, Dense):
            return Method(Direct(), self.solver or FGMRES(), self.preconditioner or Vecchia())
        return method
