"""Several searches, for a posterior with several peaks: from likely periods and from the priors."""

from collections.abc import Callable

import numpy as np

from kriging.arrays import Floats
from kriging.fitting.likelihood import Sample, Score
from kriging.fitting.parameters import Parameters
from kriging.fitting.periods import likely_periods

Descent = Callable[[list[Floats]], tuple[Floats, Score]]
"""Goes down from the best of some starts, with neighbours chosen in the first one's metric."""

_MOST_ROUNDS = 3


def explore(
    parameters: Parameters,
    descend: Descent,
    found: tuple[Floats, Score],
    sample: Sample,
    outputs: int,
    draws: int,
    seed: int,
) -> Floats:
    """The best θ among the one `found` already, and those of the further searches."""
    ends, starts = [found], np.array(parameters.starts())
    periods = {
        index: _log_periods(sample, outputs, slot.axis).clip(slot.low, slot.high)
        for index, slot in enumerate(parameters.slots)
        if slot.name == "period"
    }
    periods = {index: guesses for index, guesses in periods.items() if len(guesses)}
    for index, guesses in periods.items():
        starts[:, index] = guesses[0]
    # One period at a time, with the others at their best so far.
    for index, guesses in periods.items():
        tried = []
        for guess in guesses:
            starts[:, index] = guess
            tried.append(descend(list(starts.copy())))
        ends.append(min(tried, key=_value))
        starts[:, index] = ends[-1][0][index]
    random = np.random.default_rng(seed)
    ends += [descend([parameters.draw(random)]) for _ in range(draws)]
    best = min(ends, key=_value)
    # Among many axes, neighbours are chosen well only once it is known which axes matter.
    many = sum(slot.name == "length" and slot.axis is not None for slot in parameters.slots) > 3
    for _ in range(_MOST_ROUNDS * many):
        before, best = _value(best), min(best, descend([best[0]]), key=_value)
        if not before - _value(best) > 0.1 * len(parameters.slots):
            break
    return best[0]


def _value(end: tuple[Floats, Score]) -> float:
    return end[1].value if np.isfinite(end[1].value) else np.inf


def _log_periods(sample: Sample, outputs: int, axis: int | None) -> Floats:
    axes = range(len(sample.positions)) if axis is None else [axis]
    values = sample.data[:outputs]
    return np.log([p for each in axes for p in likely_periods(sample.positions, values, each)])
