"""The operators, solvers and preconditioners by name, and which of them are used by default."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from kriging.errors import InputError
from kriging.kernel import Kernel
from kriging.operators.base import Operator
from kriging.operators.direct import Dense, Direct
from kriging.operators.tree import Tree
from kriging.solvers.base import Identity, Preconditioner, Solver
from kriging.solvers.cg import CG
from kriging.solvers.fgmres import FGMRES
from kriging.solvers.refinement import Method
from kriging.solvers.vecchia import Vecchia

OPERATORS: dict[str, Callable[[], Operator]] = {"dense": Dense, "direct": Direct, "tree": Tree}
SOLVERS: dict[str, Callable[[], Solver]] = {"fgmres": FGMRES, "cg": CG}
PRECONDITIONERS: dict[str, Callable[[], Preconditioner]] = {"vecchia": Vecchia, "none": Identity}

# Up to here the matrix is factorised, and the variance is exact. Without the tree, the iteration
# is slower and the variance's neighbourhoods are weaker, so the matrix wins for longer.
_SMALL, _SMALL_WITHOUT_TREE = 2000, 6000

T = TypeVar("T")


def _named(role: str, given: Any, names: Mapping[str, Callable[[], T]], kind: Any) -> T | None:
    if isinstance(given, kind):
        return given
    if not isinstance(given, str) or given not in ("auto", *names):
        raise InputError(f"{role} must be one of auto, {', '.join(names)}, not {given!r}")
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
        return Method(operator, self.solver or FGMRES(), self.preconditioner or Vecchia())
