"""Flexible GMRES with restarts (Saad, "A flexible inner-outer preconditioned GMRES algorithm")."""

from dataclasses import dataclass

import numpy as np

from kriging.arguments import check_whole
from kriging.arrays import Floats
from kriging.chunks.pieces import fetch, hold
from kriging.chunks.vectors import Rows, row_norms, rows_of
from kriging.operators.system import Product
from kriging.solvers.solver import Run, Solver, ratio

# A cycle that need gain no more than this can keep its vectors in single precision.
_SINGLE_GAIN = 2e-5


@dataclass(frozen=True)
class FGMRES(Solver):
    """Keeps two vectors for each row and each iteration, and starts afresh after `restart`.

    With a preconditioner that says it `is_linear`, one vector will do, often in single precision.
    """

    restart: int = 40

    def __post_init__(self) -> None:
        check_whole("restart", self.restart)

    def run(
        self, multiply: Product, precondition: Product, b: Rows, goals: Floats, limit: int
    ) -> Run:
        x, residual, left, done = None, b, row_norms(b), 0
        while done < limit and (left > goals).any():
            most = min(self.restart, limit - done)
            change, residual, steps = _cycle(multiply, precondition, residual, left, goals, most)
            x, left, done = change if x is None else x + change, row_norms(residual), done + steps
        return Run(np.zeros_like(b) if x is None else x, done, left)


class _Basis:
    """One chunk's part of the Arnoldi vectors v, and of their preconditioned forms z."""

    def __init__(self, residual: Floats, norms: Floats, most: int, single: bool) -> None:
        # Pages that are never reached cost no memory.
        shape = len(residual), most + 1, residual.shape[1]
        self._v, self._z = np.empty(shape, np.float32 if single else float), list[Floats]()
        self._v[:, 0] = ratio(residual, norms[:, None])

    def vector(self, j: int) -> Floats:
        return self._v[:, j].astype(float)

    def keep(self, z: Floats) -> None:
        self._z.append(z)

    def extend(self, j: int, w: Floats) -> Floats:
        self._v[:, j] = w
        return self._overlaps(j)

    def orthogonalise(self, j: int, overlaps: Floats) -> Floats:
        self._v[:, j] -= self._combined(overlaps)
        return self._overlaps(j)

    def normalise(self, j: int, overlaps: Floats, scales: Floats) -> None:
        self._v[:, j] -= self._combined(overlaps)
        self._v[:, j] *= scales[:, None]

    def of_v(self, weights: Floats) -> Floats:
        return self._combined(weights).astype(float)

    def of_z(self, weights: Floats) -> Floats:
        return sum(w[:, None] * z for w, z in zip(weights.T, self._z, strict=True))  # type: ignore[return-value]

    def _combined(self, weights: Floats) -> Floats:
        return (weights[:, None].astype(self._v.dtype) @ self._v[:, : weights.shape[1]])[:, 0]

    def _overlaps(self, j: int) -> Floats:
        """Of vector j with each one up to itself, (rows, j + 1)."""
        return (self._v[:, : j + 1] @ self._v[:, j, :, None])[..., 0].astype(float)


def _cycle(
    multiply: Product, precondition: Product, b: Rows, norms: Floats, goals: Floats, most: int
) -> tuple[Rows, Rows, int]:
    """A solution for rows with these norms, its residual, and the number of steps taken."""
    count, linear = len(b), getattr(precondition, "is_linear", False)
    basis = hold(_Basis, b, norms, most, linear and (goals >= _SINGLE_GAIN * norms).all())
    h, target = np.zeros((count, most + 1, most)), np.zeros((count, most + 1))
    target[:, 0] = 1.0
    for j in range(1, most + 1):
        z = precondition(rows_of(_Basis.vector, basis, j - 1, count=count))
        if not linear:
            hold(_Basis.keep, basis, z)
        # Classical Gram-Schmidt, twice: as stable as the modified form, and in two round trips.
        first = sum(fetch(_Basis.extend, basis, j, multiply(z)))[:, :j]  # type: ignore[index]
        second, square = np.split(sum(fetch(_Basis.orthogonalise, basis, j, first)), [j], axis=1)
        h[:, :j, j - 1] = first + second
        h[:, j, j - 1] = np.sqrt(np.maximum(square[:, 0] - np.vecdot(second, second), 0.0))
        if not np.isfinite(h).all():
            return np.zeros_like(b), b, most
        hold(_Basis.normalise, basis, j, second, ratio(np.ones(count), h[:, j, j - 1]))
        systems = list(zip(h[:, : j + 1, :j], target[:, : j + 1], strict=True))
        y = np.array([np.linalg.lstsq(*system)[0] for system in systems])
        misfit = target[:, : j + 1] - (h[:, : j + 1, :j] @ y[..., None])[..., 0]
        if (norms * row_norms(misfit) <= goals).all():
            break
    x = rows_of(_Basis.of_v if linear else _Basis.of_z, basis, y, count=count)
    residual = norms[:, None] * rows_of(_Basis.of_v, basis, misfit, count=count)
    del basis, z
    return norms[:, None] * (precondition(x) if linear else x), residual, j
