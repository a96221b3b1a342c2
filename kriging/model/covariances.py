"""Covariance models. A parameter left as None is fitted; the others are held as given.

With r = distance / length, each kind is `sill` times a correlation of r. Lengths follow gstat.

Any term may also change with time, by two parameters in days. With a `duration`, r² gains
(lag / duration)². With a `memory`, the term is multiplied by exp(−|lag| / memory), and a memory of
0 is one instant alone. Both are infinite by default, so that the term is the same at all times.
"""

import math
from dataclasses import KW_ONLY, Field, dataclass, fields, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kriging.arguments import check_number
from kriging.arrays import Floats, as_floats
from kriging.errors import InputError
from kriging.loops import profiles
from kriging.model.geometry import Frame

Lengths = float | tuple[float, ...] | None

TIME_SCALES = ("duration", "memory")


class Covariance:
    """A term or a sum of terms. Add them with `+`."""

    @property
    def terms(self) -> tuple["Term", ...]:
        """The terms of the sum, in order."""
        raise NotImplementedError

    @property
    def complete(self) -> bool:
        """Whether every parameter has a value, so that nothing is left to fit."""
        return not any(term._unknown() for term in self.terms)

    @property
    def timed(self) -> bool:
        """Whether any term changes with time, so that observations and targets need times."""
        return any(getattr(term, name) != math.inf for term in self.terms for name in TIME_SCALES)

    def at_one_time(self) -> "Covariance":
        """The covariance within an instant: the same terms, with no duration and no memory."""
        return combined([replace(term, duration=math.inf, memory=math.inf) for term in self.terms])

    @property
    def variance(self) -> float:
        """The total sill."""
        return float(self.at(0.0))

    def at(self, distances: ArrayLike, lags: ArrayLike = 0.0) -> Floats:
        """The covariance at distances along the major axis, and `lags` in days.

        >>> (Exponential(sill=2.0, length=80.0) + Nugget(0.1)).at([0.0, 80.0]).round(3)
        array([2.1  , 0.736])
        >>> Exponential(sill=2.0, length=80.0, memory=30.0).at(0.0, lags=[0.0, 30.0]).round(3)
        array([2.   , 0.736])
        """
        if not self.complete:
            raise InputError(f"{self!r} has parameters that are yet to be fitted")
        both = np.broadcast_arrays(as_floats(distances, "distances"), as_floats(lags, "lags"))
        spans, days = np.abs(both).reshape(2, -1)
        total = np.zeros(spans.size)
        for term in self.terms:
            pace, fading = term._rates()
            values = term._squares(spans) + (pace * days) ** 2
            profiles.correlate(*term._profile(3), values, 0.0)
            values *= np.exp(-fading * days)
            total += (term.sill or 0.0) * values
        return np.where(np.isnan(spans + days), np.nan, total).reshape(both[0].shape)

    def variogram(self, distances: ArrayLike, lags: ArrayLike = 0.0) -> Floats:
        """The semivariance at such distances and lags, without measurement noise."""
        return self.variance - self.at(distances, lags)

    def __add__(self, other: "Covariance") -> "Sum":
        if not isinstance(other, Covariance):
            return NotImplemented
        return Sum(self.terms + other.terms)


@dataclass(frozen=True)
class Sum(Covariance):
    """Several terms, added."""

    parts: tuple["Term", ...]

    @property
    def terms(self) -> tuple["Term", ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def combined(terms: "tuple[Term, ...] | list[Term]") -> Covariance:
    """The sum of the terms, or the term itself when it is alone."""
    return terms[0] if len(terms) == 1 else Sum(tuple(terms))


@dataclass(frozen=True, repr=False)
class Term(Covariance):
    """One term: a map from positions to features, and a correlation of the features' distance."""

    sill: float | None = None
    _: KW_ONLY
    duration: float | None = math.inf
    memory: float | None = math.inf

    kind: ClassVar[str]
    _code: ClassVar[int] = profiles.EXPONENTIAL
    _compact: ClassVar[bool] = False
    """Whether it ends, with a kink, at r = 1."""

    def __post_init__(self) -> None:
        self._check("sill", "0 or more", lambda x: x >= 0)
        if not _is_infinite(self.duration):
            self._check("duration", "a number of days above 0", lambda x: x > 0)
        if not _is_infinite(self.memory):
            self._check("memory", "a number of days, 0 or more", lambda x: x >= 0)

    @property
    def terms(self) -> tuple["Term", ...]:
        return (self,)

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if isinstance(value, tuple):
                return f"({', '.join(map(show, value))})"
            return "None" if value is None else f"{value:.6g}"

        always = ("sill", "length", "nu")
        named = [
            f"{field.name}={show(getattr(self, field.name))}"
            for field in self._fields()
            if field.name in always or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(named)})"

    @classmethod
    def _fields(cls) -> list[Field[Any]]:
        """The parameters, in the order in which they are shown: space, and then time."""
        return sorted(fields(cls), key=lambda field: field.name in TIME_SCALES)

    def _check(self, name: str, need: str, test: Any, *, several: bool = False) -> None:
        """Store a parameter as plain floats, or say what is wrong with it."""

        def number(x: Any) -> float | None:
            if x is None:
                return None
            check_number(
                f"{type(self).__name__}: {name}", x, need, lambda x: math.isfinite(x) and test(x)
            )
            return float(x)

        value = getattr(self, name)
        value = value.tolist() if isinstance(value, np.ndarray) else value
        many = several and isinstance(value, tuple | list) and len(value) > 0
        object.__setattr__(self, name, tuple(map(number, value)) if many else number(value))

    def _check_shape(self, name: str, need: str, test: Any) -> None:
        if getattr(self, name) is None:
            raise InputError(f"{type(self).__name__}: {name} is not fitted; it must be {need}")
        self._check(name, need, test)

    def _unknown(self) -> list[tuple[str, int | None]]:
        """The parameters to fit: each one's name, and its axis where it has one value per axis."""
        unknown: list[tuple[str, int | None]] = []
        for name in (field.name for field in fields(self) if field.name != "origin"):
            value = getattr(self, name)
            if isinstance(value, tuple):
                unknown += [(name, axis) for axis, x in enumerate(value) if x is None]
            elif value is None:
                unknown.append((name, None))
        return unknown

    def _per_axis(self, name: str, frame: Frame) -> Floats:
        value = getattr(self, name)
        if isinstance(value, tuple) and frame.spherical:
            raise InputError(f"{self!r}: the sphere takes one {name}; use azimuth and ratio")
        if isinstance(value, tuple) and len(value) != len(frame.sides):
            raise InputError(
                f"{self!r} has {len(value)} values of {name}, but points have {len(frame.sides)} "
                f"coordinates; give one {name}, or one per coordinate"
            )
        return np.full(frame.sides.shape, value, float)

    def _profile(self, dimensions: int) -> tuple[int, float, float]:
        """The arguments that pick this correlation in `profiles`."""
        return self._code, 0.0, 0.0

    def _rates(self) -> tuple[float, float]:
        """1 / duration and 1 / memory."""
        fading = min(1 / self.memory, profiles.INSTANT) if self.memory else profiles.INSTANT
        return 1 / (self.duration or math.inf), fading

    def _reach(self) -> float:
        """The r beyond which the correlation is below rounding."""
        return 1.0 if self._compact else 42.0

    def _features(self, positions: Floats, frame: Frame) -> Floats:
        """Coordinates, (features, n), in which plain distance is r."""
        raise NotImplementedError

    def _squares(self, lags: Floats) -> Floats:
        """r² at distances along the major axis."""
        raise NotImplementedError


def _is_infinite(value: object) -> bool:
    return isinstance(value, float) and value == math.inf


@dataclass(frozen=True, repr=False)
class Nugget(Term):
    """Real variation at scales below the sampling. The map honours it; `noise` is filtered out."""

    kind = "nugget"
    _code = profiles.NUGGET
    _compact = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.duration != math.inf:
            raise InputError("Nugget: a duration needs a length to go with; give it a memory")

    def _features(self, positions: Floats, frame: Frame) -> Floats:
        return positions / frame.resolution

    def _squares(self, lags: Floats) -> Floats:
        return (lags > 0).astype(float)


@dataclass(frozen=True, repr=False)
class Constant(Term):
    """A random offset with variance `sill`, shared by every point."""

    kind = "constant"
    _code = profiles.GAUSSIAN

    def _features(self, positions: Floats, frame: Frame) -> Floats:
        return positions[:0]

    def _squares(self, lags: Floats) -> Floats:
        return np.zeros_like(lags)


@dataclass(frozen=True, repr=False)
class Periodic(Term):
    """exp(−Σ (sin(π lag / period) / length)²) over the axes, on the plane. `length` has no unit."""

    length: Lengths = None
    _: KW_ONLY
    period: Lengths = None

    kind = "periodic"
    _code = profiles.GAUSSIAN

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("length", "period"):
            self._check(name, "above 0", lambda x: x > 0, several=True)

    def _features(self, positions: Floats, frame: Frame) -> Floats:
        if frame.spherical:
            raise InputError('a Periodic term repeats along straight axes: use geometry="plane"')
        angles = 2 * np.pi * positions / self._per_axis("period", frame)[:, None]
        radii = 0.5 / self._per_axis("length", frame)[:, None]
        return np.vstack([radii * np.cos(angles), radii * np.sin(angles)])

    def _squares(self, lags: Floats) -> Floats:
        return (np.sin(np.pi * lags / _first(self.period)) / _first(self.length)) ** 2


def _first(lengths: Any) -> float:
    return float(np.ravel(lengths)[0])


@dataclass(frozen=True, repr=False)
class Radial(Term):
    """A term that falls with distance, perhaps faster in one direction.

    `length` is in the coordinates' units, or km on the sphere; on the plane it may be one number
    per axis. It lies along `azimuth`, in degrees clockwise from north, and `ratio` is the minor
    length over the major. On the sphere those directions are taken at `origin` (longitude,
    latitude), by default the data's centre.
    """

    length: Lengths = None
    _: KW_ONLY
    azimuth: float | None = 0.0
    ratio: float | None = 1.0
    origin: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("length", "above 0", lambda x: x > 0, several=True)
        self._check("azimuth", "a number of degrees", math.isfinite)
        self._check("ratio", "minor over major: above 0, at most 1", lambda x: 0 < x <= 1)
        self._check("origin", "(longitude, latitude)", math.isfinite, several=True)
        origin: Any = self.origin
        if origin is not None and (
            np.shape(origin) != (2,) or None in origin or abs(origin[1]) > 90
        ):
            raise InputError(
                f"{type(self).__name__}: origin must be (longitude, latitude), not {origin!r}"
            )

    def _axes(self, frame: Frame) -> Floats:
        """Unit rows along the major axis, the minor axis and the rest."""
        if self.ratio == 1:
            return frame.geometry.axes(frame.centre, 90.0).round(15)
        if len(frame.centre) == 1:
            raise InputError(f"{self!r}: a ratio needs 2 or more coordinates, and points have 1")
        origin = np.array(self.origin) if frame.spherical and self.origin else frame.centre
        return frame.geometry.axes(origin, self.azimuth or 0.0)

    @lru_cache(maxsize=16)  # noqa: B019  # Each step of a fit asks for it many times.
    def _linear_map(self, frame: Frame) -> Floats:
        matrix = self._axes(frame) / self._per_axis("length", frame)
        matrix[1:2] /= self.ratio or 1.0
        matrix.flags.writeable = False
        return matrix

    def _features(self, positions: Floats, frame: Frame) -> Floats:
        return self._linear_map(frame) @ positions

    def _squares(self, lags: Floats) -> Floats:
        return (lags / _first(self.length)) ** 2


@dataclass(frozen=True, repr=False)
class Exponential(Radial):
    """sill × exp(−r).

    >>> Exponential(sill=2.0, length=80.0, azimuth=60.0, ratio=0.5) + Nugget(0.1)
    Exponential(sill=2, length=80, azimuth=60, ratio=0.5) + Nugget(sill=0.1)
    """

    kind = "exponential"


@dataclass(frozen=True, repr=False)
class Matern(Radial):
    """sill × exp(−r) times 1, (1 + r) or (1 + r + r²/3), for `nu` 0.5, 1.5 or 2.5."""

    _: KW_ONLY
    nu: float = 1.5

    kind = "matern"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape("nu", "0.5, 1.5 or 2.5", lambda x: x in (0.5, 1.5, 2.5))

    def _profile(self, dimensions: int) -> tuple[int, float, float]:
        return (profiles.EXPONENTIAL, profiles.MATERN32, profiles.MATERN52)[int(self.nu)], 0.0, 0.0


@dataclass(frozen=True, repr=False)
class Gaussian(Radial):
    """sill × exp(−r²)."""

    kind = "gaussian"
    _code = profiles.GAUSSIAN

    def _reach(self) -> float:
        return 6.1


@dataclass(frozen=True, repr=False)
class Spherical(Radial):
    """sill × (1 − 1.5 r + 0.5 r³), and 0 from r = 1. For up to 3 coordinates."""

    kind = "spherical"
    _code = profiles.SPHERICAL
    _compact = True

    def _profile(self, dimensions: int) -> tuple[int, float, float]:
        if dimensions > 3:
            raise InputError(
                f"Spherical is no valid covariance in {dimensions} dimensions"
                f"{', counting that of its duration' * (self.duration != math.inf)}; "
                "PiecewisePolynomial is compact in any number"
            )
        return super()._profile(dimensions)


@dataclass(frozen=True, repr=False)
class GammaExponential(Radial):
    """sill × exp(−r**gamma), for `gamma` up to 2."""

    _: KW_ONLY
    gamma: float = 1.0

    kind = "gamma_exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape("gamma", "above 0 and at most 2", lambda x: 0 < x <= 2)

    def _profile(self, dimensions: int) -> tuple[int, float, float]:
        return profiles.POWERED, self.gamma, 0.0

    def _reach(self) -> float:
        return 37.0 ** min(1 / self.gamma, 100.0)


@dataclass(frozen=True, repr=False)
class RationalQuadratic(Radial):
    """sill × (1 + r² / (2 alpha))**−alpha."""

    _: KW_ONLY
    alpha: float = 1.0

    kind = "rational_quadratic"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape("alpha", "above 0", lambda x: x > 0)

    def _profile(self, dimensions: int) -> tuple[int, float, float]:
        return profiles.RATIONAL, self.alpha, 0.0

    def _reach(self) -> float:
        return math.inf


@dataclass(frozen=True, repr=False)
class PiecewisePolynomial(Radial):
    """Wendland's compact polynomial, 0 from r = 1 and 2q times differentiable.

    Its power is j + q with j = ⌊D/2⌋ + q + 1, where D is the number of coordinates, or 3 if fewer.
    """

    _: KW_ONLY
    q: float = 2.0

    kind = "piecewise_polynomial"
    _compact = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape("q", "0, 1, 2 or 3", lambda x: x in (0, 1, 2, 3))

    def _profile(self, dimensions: int) -> tuple[int, float, float]:
        return profiles.PIECEWISE, self.q, max(dimensions, 3) // 2 + self.q + 1


KINDS: dict[str, type[Term]] = {
    term.kind: term
    for term in (
        Exponential,
        Matern,
        Gaussian,
        Spherical,
        Nugget,
        GammaExponential,
        RationalQuadratic,
        PiecewisePolynomial,
        Periodic,
        Constant,
    )
}
