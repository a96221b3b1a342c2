"""Several searches, for a posterior with several peaks: from likely periods and from the priors.

The likelihood has a narrow peak at each period, and little slope between.
"""

from collections.abc import Callable

import numpy as np

from kriging.arrays import Floats
from kriging.fitting.likelihood import Sample, Score
from kriging.fitting.parameters import Parameters
from kriging.space.tree import CHILD, START, STOP, build_tree

_MOST_CYCLES, _OVERSAMPLING, _PEAKS = 2**14, 8, 3
_MOST_STRIPS = 64


def likely_periods(positions: Floats, values: Floats, axis: int) -> list[float]:
    """Periods along one axis of positions, (d, n), at which values, (outputs, n), may repeat."""
    x, width = positions[axis] - positions[axis].min(), float(np.ptp(positions[axis]))
    if not width:
        return []
    # On a grid, nothing beyond Nyquist's frequency can be told from its alias.
    steps = np.diff(np.unique((x / width).round(9)))
    cycles = min(max(0.5 / np.median(steps), 2.0), _MOST_CYCLES)
    # Binned this finely, no point is out of phase by more than a sixteenth of a cycle.
    bins = int(8 * cycles) + 1
    cells = np.rint(x / width * bins).astype(int)
    power = np.zeros(int(cycles * _OVERSAMPLING) + 2)
    for strip in _strips(np.delete(positions, axis, axis=0)):
        for row in values[:, strip]:
            if len(strip) > 2:
                row = row - np.linalg.lstsq(line := np.vander(x[strip] / width, 2), row)[0] @ line.T
                spectrum = np.fft.rfft(np.bincount(cells[strip], row), bins * _OVERSAMPLING)
                power += np.abs(spectrum[: len(power)]) ** 2
    inner = np.arange(_OVERSAMPLING, len(power) - 1)
    peaks = inner[(power[inner] > power[inner - 1]) & (power[inner] >= power[inner + 1])]
    # A smooth field puts its power at low frequencies, so peaks also count by their surroundings.
    strongest = peaks[np.argsort(-power[peaks])[:100]]
    around = [np.median(power[k // 2 : 3 * k // 2]) + 1e-12 * power.max() for k in strongest]
    sharpest = strongest[np.argsort(-power[strongest] / around)]
    periods = []
    for k in dict.fromkeys([*sharpest[:_PEAKS], *strongest[:_PEAKS]]):
        before, top, after = power[k - 1 : k + 2]
        periods.append(
            width * _OVERSAMPLING / (k + (before - after) / (before + after - 2 * top) / 2)
        )
    # The strongest peak may be a harmonic.
    longer = [times * period for period in periods[:1] for times in (2, 3)]
    return periods + [period for period in longer if period < width]


def _strips(others: Floats) -> list[np.ndarray]:
    """Groups of points that are close in the other coordinates, so that their phases agree."""
    d, n = others.shape
    if not d:
        return [np.arange(n)]
    leaf = max(int(2 * n ** (1 / (d + 1))), n // _MOST_STRIPS, 16)
    tree, order, _, _ = build_tree(others, leaf=leaf, ranked=False)
    return [order[node[START] : node[STOP]] for node in tree.nodes if not node[CHILD]]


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
    in_space = sample._replace(positions=sample.positions[: len(parameters.frame.sides)])
    periods = {
        index: _log_periods(in_space, outputs, slot.axis).clip(slot.low, slot.high)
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
