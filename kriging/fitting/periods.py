"""First guesses at a period. The likelihood has a narrow peak at each, and little slope between."""

import numpy as np

from kriging.arrays import Floats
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
