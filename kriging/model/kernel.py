"""A complete covariance tied to a frame, in the form that compiled loops take."""

import math

import numpy as np

from kriging.arrays import Floats
from kriging.loops import pairs
from kriging.loops.block_sums import sum_blocks
from kriging.loops.profiles import correlate
from kriging.model.covariances import Covariance, Nugget, Radial
from kriging.model.geometry import Frame


class Kernel:
    """Turns points into features, and features into covariances.

    A site's features are those of each term, and then its attributes: its time, if the covariance
    changes with time, and its amplitudes a, which multiply every covariance by a(x)·a(y).
    """

    def __init__(self, covariance: Covariance, frame: Frame) -> None:
        self.covariance, self.frame = covariance, frame
        rows, first = [], 0
        for term in covariance.terms:
            last = first + len(term._features(np.zeros((len(frame.sides), 1)), frame))
            profile = term._profile(len(frame.sides) + (term.duration != math.inf))
            rows.append([*profile, term.sill, first, last, term._reach(), term._compact])
            first = last
        self.timed = covariance.timed
        self.attributes = self.timed + frame.amplitudes
        for row, term in zip(rows, covariance.terms, strict=True):
            row += [*term._rates(), 0.0, first, first + self.timed, frame.amplitudes]
        self.table = np.array(rows, dtype=float)
        self.variance = float(self.table[:, pairs.SILL].sum())
        radial = [term for term in covariance.terms if isinstance(term, Radial)]
        self.leading = max(radial, key=lambda term: term.sill or 0.0, default=None)
        """The term in whose metric points count as near or far."""

    def features(self, positions: Floats) -> Floats:
        """Every term's features, stacked, and the attributes, for `Frame.positions`."""
        axes, attributes = positions[: len(self.frame.sides)], positions[len(self.frame.sides) :]
        if len(attributes) != self.attributes:
            raise ValueError(f"sites have {len(attributes)} attributes, not {self.attributes}")
        own = [term._features(axes, self.frame) for term in self.covariance.terms]
        return np.concatenate([*own, attributes])

    def metric(self) -> tuple[int, int]:
        """The range of features in which to look for neighbours."""
        terms = self.covariance.terms
        widths = self.table[:, pairs.LAST] - self.table[:, pairs.FIRST]
        row = self.table[terms.index(self.leading) if self.leading else widths.argmax()]
        return int(row[pairs.FIRST]), int(row[pairs.LAST])

    def table_without_nugget(self) -> Floats:
        """The table for averages over a cell, in which a nugget cancels."""
        return self.table[[not isinstance(term, Nugget) for term in self.covariance.terms]]

    def matrix(self, features: Floats, others: Floats, table: Floats | None = None) -> Floats:
        """The dense covariance matrix between two sets of features."""
        features, others = np.ascontiguousarray(features), np.ascontiguousarray(others)
        out = np.empty((features.shape[1], others.shape[1]))
        table = self.table if table is None else table
        pairs.fill_matrix(table, features, others, out, np.empty(others.shape[1]))
        return out

    def sums(self, targets: Floats, sources: Floats, weights: Floats) -> Floats:
        """Exact sums Σ k(target, source) × weight, (columns, targets), in bounded memory."""
        m, n = targets.shape[1], sources.shape[1]
        features = np.hstack([targets, sources])
        padded = np.hstack([np.zeros((len(weights), m)), weights])
        blocks = np.array([[0, m, m, m + n]])
        return sum_blocks(self.table, features, padded, blocks, mutual=False)[:, :m]


def is_smooth(kernel: Kernel) -> bool:
    """Whether the covariance leaves zero distance more like a parabola than like a line."""
    falls = np.zeros(2)
    for term in kernel.table:
        correlations = np.array([1e-6, 1e-4])
        correlate(int(term[0]), term[1], term[2], correlations, 0.0)
        falls += term[pairs.SILL] * (1 - correlations)
    return bool(falls[1] >= 30 * falls[0])
