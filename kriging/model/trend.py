"""The mean of the field: a known number, or unknown multiples of polynomials and covariates."""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from kriging.arguments import check_number
from kriging.arrays import Floats
from kriging.chunks.pieces import fetch
from kriging.chunks.vectors import Rows, extremes, gram
from kriging.errors import InputError
from kriging.model.geometry import EARTH_RADIUS, Frame

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}

# A term that the earlier ones explain to within this share of its size adds only rounding.
_DEPENDENT = 1e-7


def check_trend(kind: object) -> None:
    """Refuse what is neither a trend's name nor a known mean."""
    if not (isinstance(kind, str) and kind in DEGREES):
        check_number("trend", kind, f"{', '.join(DEGREES)} or a known mean", math.isfinite)


def _moments(drift: Floats | None) -> Floats:
    """The sums of the covariates, and of their squares."""
    return np.empty((2, 0)) if drift is None else np.array([drift.sum(0), (drift**2).sum(0)])


class Trend:
    """The terms of the mean, made orthonormal over the observations.

    On the sphere the polynomials are in the 3-D position, so they have no seam and no pole.
    `points` and `drift` may be in pieces.
    """

    def __init__(self, kind: str | float, frame: Frame, points: Any, drift: Any):
        check_trend(kind)
        self._frame = frame
        self._degree = DEGREES[kind] if isinstance(kind, str) else -1
        self.offset = 0.0 if isinstance(kind, str) else float(kind)
        count, moments = sum(fetch(len, points)), sum(fetch(_moments, drift))
        self.covariates = np.shape(moments)[1]
        self._middle = moments[0] / count if self._degree >= 0 else 0.0  # type: ignore[index]
        triangles = fetch(self._triangle, points, drift)
        self.terms = triangles[0].shape[1]
        polynomials = self.terms - self.covariates
        if count < self.terms:
            name = f"the {kind} trend" + (" with drift" if self.covariates else "")
            raise InputError(
                f"{name} has {self.terms} terms, and there are only {count} observations; "
                'use trend="constant"' + (" and no drift" if self.covariates else "")
            )
        triangle: Any = triangles[0]
        if len(triangles) > 1 and self.terms:
            triangle = np.linalg.qr(np.vstack(triangles), mode="r")
        floor = _DEPENDENT * np.linalg.norm(triangle, axis=0)
        floor[polynomials:] += 1e-13 * np.sqrt(moments[1])  # type: ignore[index]
        for term in np.flatnonzero(np.abs(triangle.diagonal()) <= floor):
            if term >= polynomials:
                raise InputError(
                    f"drift covariate {term - polynomials + 1} is constant at the observations, or "
                    "repeats the trend or another covariate; leave it out of the drift"
                )
            raise InputError(
                f"the {kind} trend cannot be estimated, since the observations lie on a line or "
                'another simple curve; use trend="constant"'
            )
        # QR's signs depend on the pieces, and a saved iterate must suit the next team's terms.
        self._whitening = np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None]).T

    def basis(self, points: Floats, drift: Floats | None) -> Floats:
        """The terms at points (n, d) with covariates (n, k), as (terms, n)."""
        return self._whitening @ self._raw(points, drift)

    def residuals(self, values: Rows, basis: Rows) -> tuple[Rows, Floats]:
        """Values, (outputs, n), less their least-squares trend; and its coefficients.

        A row that the trend explains to within rounding comes back as exact zeros.
        """
        residuals, coefficients = values - self.offset, np.zeros((len(values), self.terms))
        for _ in range(2):  # The second pass removes what a large mean leaves by rounding.
            found = gram(residuals, basis)
            residuals, coefficients = residuals - found @ basis, coefficients + found
        left, given = (np.abs(extremes(rows)).max(axis=0) for rows in (residuals, values))
        return residuals * (left > 1e-13 * given)[:, None], coefficients

    def _triangle(self, points: Floats, drift: Floats | None) -> Any:
        raw = self._raw(points, drift)
        return np.linalg.qr(raw.T, mode="r") if raw.size else np.empty((0, len(raw)))

    def _raw(self, points: Floats, drift: Floats | None) -> Floats:
        rows = [np.ones(len(points))] if self._degree >= 0 else []
        if self._degree > 0:
            rows += self._polynomials(points)
        if drift is not None:
            rows += list((drift - self._middle).T)
        return np.array(rows).reshape(len(rows), len(points))

    def _polynomials(self, points: Floats) -> list[Floats]:
        frame = self._frame
        positions = frame.positions(points)
        local = frame.geometry.axes(frame.centre, 90.0).round(15) @ positions
        # Where the data has no breadth, rounding must not pass for a direction.
        local[frame.sides <= frame.resolution] = 0.0
        if not frame.spherical:
            products = [a * b for a, b in combinations_with_replacement(local, 2)]
            return [*local, *products] if self._degree == 2 else [*local]
        # The height below the tangent plane, without cancellation. It stands for east² + north².
        east, north, up = *local[:2], -(positions**2).sum(axis=0) / (2 * EARTH_RADIUS)
        products = [east * north, east**2 - north**2, east * up, north * up, up**2]
        return [east, north, up, *(products if self._degree == 2 else [])]
