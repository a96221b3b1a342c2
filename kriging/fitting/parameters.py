"""The unknown parameters of a model as one vector θ, with their priors, bounds and derivatives.

Sills, lengths, periods, time scales and the noise enter as logs. With ρ = −log(ratio), a free
azimuth and ratio enter together as ρ (cos 2 azimuth, sin 2 azimuth), which has no singularity at
isotropy, and a free length then enters as the geometric mean of the two axes.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kriging.arrays import Floats
from kriging.errors import FitError, InputError
from kriging.fitting.priors import Prior
from kriging.model.covariances import (
    TIME_SCALES,
    Covariance,
    Nugget,
    Periodic,
    Radial,
    Term,
    combined,
)
from kriging.model.geometry import EARTH_RADIUS, Frame

# ρ stays above this, since at exactly 0 a term has no axes to differentiate along.
_LEAST_ANISOTROPY, _MOST_ANISOTROPY = 1e-6, 5.0
_LONGEST = 50.0
"""In widths of the data. Beyond it the covariance is a straight line, whatever its length."""
# In widths, and in km on the sphere: about ten detours. A vast sill would make the amplitudes'
# gentle bends a smooth term, which the fit would use, and which slows the solve.
_LONGEST_WITH_BARRIER = 1.0, 4000.0


Stretch = dict[tuple[int, int], float]
"""Half the derivative of r², as multiples of the products of two features' lags."""


class Slot(NamedTuple):
    """One entry of θ: whose it is, its Gaussian prior and its bounds. The noise has no term."""

    term: int | None
    name: str
    axis: int | None
    centre: float
    spread: float
    low: float
    high: float
    chosen: Prior | None = None
    """The user's prior, which replaces the Gaussian."""


def _log_slot(
    term: int | None, name: str, axis: int | None, unit: float, spread: float, *shares: float
) -> Slot:
    """`shares` are the prior's median and the two bounds, as multiples of `unit`."""
    centre, low, high = (math.log(unit * share) for share in shares)
    return Slot(term, name, axis, centre, spread, low, high)


def _with_priors(slots: list[Slot], priors: Mapping[Any, Prior]) -> list[Slot]:
    """The slots, each with the prior that names it most closely, and bounds that allow for it."""
    for key in priors:
        if not any(key in (slot.name, (slot.term, slot.name)) for slot in slots):
            raise InputError(
                f"there is a prior for {key!r}, but the model does not fit that; drop the prior, "
                'or leave the parameter as None (for the noise, "fit")'
            )
    changed = []
    for slot in slots:
        if prior := priors.get((slot.term, slot.name), priors.get(slot.name)):
            peak = prior._peak()
            low, high = min(slot.low, peak - 5), max(slot.high, peak + 5)
            slot = slot._replace(centre=peak, low=low, high=high, chosen=prior)
        changed.append(slot)
    return changed


def _settled(term: Term, frame: Frame) -> Term:
    """The term without the unknowns that these points cannot inform, and with its origin fixed."""
    if not isinstance(term, Radial) or None not in (term.azimuth, term.ratio):
        return term
    if term.ratio == 1 or (len(frame.centre) == 1 and term.ratio is None):
        return replace(term, azimuth=term.azimuth or 0.0, ratio=1.0)
    if not frame.spherical or term.origin:
        return term
    longitude, latitude = frame.centre.tolist()
    # Over more than about 60°, one fixed direction means something else at each longitude.
    if frame.sides.max() > EARTH_RADIUS and term.azimuth in (None, 90):
        return replace(term, azimuth=90.0, origin=(longitude, 0.0))
    return replace(term, origin=(longitude, latitude))


class Parameters:
    """The map from θ to a complete model. `variance` is the data's, and sets the priors' scale.

    θ ends with the log noise's slopes along the `noise_terms` of a basis, and then the log noise.
    """

    def __init__(
        self,
        covariance: Covariance,
        noise: float | None,
        frame: Frame,
        variance: float,
        priors: Mapping[Any, Prior] | None = None,
        noise_terms: int = 0,
    ) -> None:
        self.frame, self._noise = frame, noise
        self.terms = [_settled(term, frame) for term in covariance.terms]
        self.slots = [
            self._slot(index, name, axis, variance)
            for index, term in enumerate(self.terms)
            for name, axis in term._unknown()
        ]
        self.slots += [Slot(None, "noise slope", j, 0.0, 2.0, -20, 20) for j in range(noise_terms)]
        if noise is None:
            self.slots.append(_log_slot(None, "noise", None, variance, 3.0, 0.03, 1e-9, 10.0))
        self.slots = _with_priors(self.slots, priors or {})
        table = np.array([slot[3:7] for slot in self.slots]).reshape(-1, 4)
        self.centre, self.spread, self.low, self.high = table.T

    def _slot(self, index: int, name: str, axis: int | None, variance: float) -> Slot:
        term, frame = self.terms[index], self.frame
        if name == "sill":
            share = 0.1 if isinstance(term, Nugget) else 1 / len(self.terms)
            return _log_slot(index, name, axis, variance, 3.0, share, 1e-9, 1e6)
        if name in TIME_SCALES:
            return self._time_slot(index, name)
        if name in ("azimuth", "ratio") and _is_paired(term):
            return Slot(index, name, axis, 0.0, 0.4, -_MOST_ANISOTROPY, _MOST_ANISOTROPY)
        if name == "azimuth":
            return Slot(index, name, axis, 0.0, 100.0, -np.inf, np.inf)
        if name == "ratio":
            return Slot(index, name, axis, 0.0, 0.6, _LEAST_ANISOTROPY, _MOST_ANISOTROPY)
        if name == "length" and isinstance(term, Periodic):
            return _log_slot(index, name, axis, 1.0, 2.0, 1.0, 1e-3, 1e3)
        if axis is not None:
            term._per_axis(name, frame)
        d = len(frame.centre)
        width = (axis is not None and frame.sides[axis] * math.sqrt(d)) or frame.extent
        if d > 3:  # Most pairs are then far apart, and an axis may well not matter.
            return _log_slot(index, name, axis, width, 2.0, 0.5, 1e-7, 1e4)
        longest = _LONGEST
        if frame.amplitudes:
            longest, kilometres = _LONGEST_WITH_BARRIER
            longest = min(longest, kilometres / width) if frame.spherical else longest
        # Later terms are expected to be shorter, which also tells like terms apart.
        earlier = sum(isinstance(other, Radial) for other in self.terms[:index])
        return _log_slot(index, name, axis, width, 2.0, 0.2 / 6**earlier, 1e-7, longest)

    def _time_slot(self, index: int, name: str) -> Slot:
        timeline = self.frame.timeline
        if timeline is None or not timeline.span:
            raise FitError(
                f"cannot fit a {name} to observations that are all of one time; give it a value, "
                "or give observations of other times too"
            )
        # Well below one step the likelihood is flat, so the search starts some steps above it.
        usual = 3 * math.sqrt(timeline.span * max(timeline.step, timeline.span / 100))
        low, high = 0.02 * timeline.step / usual, 1e4 * timeline.span / usual
        return _log_slot(index, name, None, usual, 2.5, 1.0, low, high)

    def starts(self, n: int = 1) -> list[Floats]:
        """First guesses: the prior's centre, shorter lengths, and lone azimuths turned.

        The lengths go down to a few spacings of `n` observations.
        """
        ladder = np.arange(0.0, max(math.log(n) / len(self.frame.centre) - 1.3, 3.1), 1.5)
        lengths = np.array([slot.name == "length" for slot in self.slots])
        lone = np.array([slot.name == "azimuth" and slot.high == np.inf for slot in self.slots])
        return [
            np.clip(self.centre - shorter * lengths + turn * lone, self.low, self.high)
            for shorter in (ladder if lengths.any() else (0.0,))
            for turn in (np.arange(4) * np.pi / 4 if lone.any() else (0.0,))
        ]

    def prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log density, up to a constant; its gradient; its Hessian's diagonal."""
        offset = (theta - self.centre) / self.spread
        parts = np.array([offset**2 / 2, offset / self.spread, self.spread**-2])
        for index, slot in enumerate(self.slots):
            if slot.chosen:
                parts[:, index] = slot.chosen._penalty(theta[index])
        return float(parts[0].sum()), parts[1], parts[2]

    def draw(self, random: np.random.Generator) -> Floats:
        """A θ from the priors."""
        drawn = [
            slot.chosen._draw(random) if slot.chosen else random.normal(slot.centre, slot.spread)
            for slot in self.slots
        ]
        return np.clip(drawn, self.low, self.high)

    def noise(self, theta: Floats) -> float:
        return math.exp(theta[-1]) if self._noise is None else self._noise

    def noise_slopes(self, theta: Floats) -> Floats:
        return theta[[slot.name == "noise slope" for slot in self.slots]]

    def variances(self, theta: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The diagonal at some observations, and its derivatives by the noise's entries of θ.

        `errors` has their own variances in its first row, and the noise's basis in the others.
        """
        tangents = np.full(errors.shape, self.noise(theta))
        if len(errors) > 1:
            tangents *= np.exp(self.noise_slopes(theta) @ errors[1:])
            tangents[:-1] *= errors[1:]
        noise = tangents[-1]
        return noise + errors[0], tangents if self._noise is None else tangents[:0]

    def covariance(self, theta: Floats) -> Covariance:
        return combined([self._term(index, theta) for index in range(len(self.terms))])

    def _term(self, index: int, theta: Floats) -> Term:
        term = self.terms[index]
        entries = zip(self.slots, theta.tolist(), strict=True)
        own = {(slot.name, slot.axis): x for slot, x in entries if slot.term == index}
        values: dict[str, Any] = {}
        azimuth, rho = own.pop(("azimuth", None), None), own.pop(("ratio", None), None)
        if azimuth is not None and rho is not None:
            azimuth, rho = math.atan2(rho, azimuth) / 2, math.hypot(azimuth, rho)
            rho = max(rho, _LEAST_ANISOTROPY)
            if ("length", None) in own:
                own["length", None] += rho / 2
        if azimuth is not None:
            values["azimuth"] = math.degrees(azimuth) % 180
        if rho is not None:
            values["ratio"] = math.exp(-rho)
        for (name, axis), x in own.items():
            if axis is None:
                values[name] = math.exp(x)
            else:
                values.setdefault(name, list(getattr(term, name)))[axis] = math.exp(x)
        # The bounds on θ keep these valid, and `replace` would spend a small fit's time on checks.
        fitted = object.__new__(type(term))
        vars(fitted).update(vars(term))
        vars(fitted).update({k: tuple(x) if isinstance(x, list) else x for k, x in values.items()})
        return fitted

    def stretch(self, slot: Slot, term: Radial) -> Stretch:
        """How one entry of θ changes r² in its complete term."""
        assert slot.term is not None
        unfitted, axes = self.terms[slot.term], range(len(self.frame.sides))
        if slot.name == "length" and slot.axis is None:
            return {(a, a): -1.0 for a in axes}
        if slot.name == "length":
            matrix = term._linear_map(self.frame)
            moved = -np.outer(matrix[:, slot.axis], np.linalg.inv(matrix)[slot.axis])
            moved = np.triu(moved) + np.tril(moved, -1).T
            return {(a, b): moved[a, b] for a, b in np.argwhere(moved).tolist()}
        return _turn(slot, term, unfitted, axes)


def _is_paired(term: Term) -> bool:
    return isinstance(term, Radial) and term.azimuth is None and term.ratio is None


def _turn(slot: Slot, term: Any, unfitted: Any, axes: range) -> Stretch:
    """The `Stretch` of an azimuth or a ratio."""
    shear = 1 / term.ratio - term.ratio
    if not _is_paired(unfitted):
        return {(1, 1): 1.0} if slot.name == "ratio" else {(0, 1): shear}
    cosine, sine = (wave(2 * math.radians(term.azimuth)) for wave in (math.cos, math.sin))
    along, across = (cosine, -sine) if slot.name == "azimuth" else (sine, cosine)
    stretch = {(a, a): -along / 2 for a in axes} if unfitted.length is None else {}
    stretch[1, 1] = stretch.get((1, 1), 0.0) + along
    return stretch | {(0, 1): across * shear / (-2 * math.log(term.ratio))}


def periodic_tangents(
    slot: Slot, term: Periodic, positions: Floats, frame: Frame
) -> list[tuple[int, Floats]]:
    """The derivatives, by one entry of θ, of those of the term's features that move."""
    features, d = term._features(positions, frame), len(positions)
    if slot.name == "length":
        change = -features
    else:
        angles = 2 * np.pi * positions / term._per_axis("period", frame)[:, None]
        change = np.vstack([features[d:] * angles, -features[:d] * angles])
    return [(f, row) for f, row in enumerate(change) if slot.axis in (None, f % d)]
