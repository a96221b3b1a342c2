"""What reading a slice gives: the usable rows, and an account of the others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pipeline.grids.reference_systems import ReferenceSystem, Transform
from pipeline.grids.units import conversion
from pipeline.inputs.cf.dates import DAY, Ticks
from pipeline.inputs.data_model import Floats
from pipeline.inputs.paths import digest


@dataclass(frozen=True, eq=False)
class Measurements:
    """The observations of one slice. Points, values and errors are finite.

    Attributes:
        points: (n, d), x or longitude first.
        values: (n,), in the input's units.
        error: (n,) standard deviations of the kriged quantity, so of natural logs under --log.
        columns: (n,) for each covariate that the input itself holds, NaN where it is missing.
        dropped: How many rows or cells were left out, by reason. Gaps in a grid are not counted.
        remarks: Anything else that a user should know of the input.
        fingerprint: A digest of each input's share of the content, with spaces between.
        times: (n,) microseconds since 1970 in the input's calendar: each one's own time, or else
            its grid's. None if the input has no time. They are no part of the fingerprint.
        rejected: (m, d), the points that --screen left out.
        circle: For directions that were unwrapped, where their circle began, and its length.
    """

    points: Floats
    values: Floats
    error: Floats | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    fingerprint: str = ""
    times: Ticks | None = None
    circle: tuple[float, float] | None = None
    rejected: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def pieces(self) -> Measurements:
        """What `hold` and `fetch` take, as of observations that are `InPieces`."""
        return self

    @property
    def n_rejected(self) -> int | None:
        return None if self.rejected is None else len(self.rejected)

    def remarking(self, *remarks: str) -> Measurements:
        return replace(self, remarks=(*self.remarks, *remarks))

    def subset(self, rows: Any) -> Measurements:
        """Some of the rows, with the same account."""
        return replace(
            self,
            points=self.points[rows],
            values=self.values[rows],
            error=None if self.error is None else self.error[rows],
            times=None if self.times is None else self.times[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
        )

    @property
    def days(self) -> Floats | None:
        """The times, in days since 1970."""
        return None if self.times is None else self.times / DAY

    def without(self, rows: np.ndarray, reason: str) -> Measurements:
        """Less those where `rows` is true, which are counted under the reason."""
        if not (count := int(rows.sum())):
            return self
        return replace(self.subset(~rows), dropped={**self.dropped, reason: count})

    def converted(self, unit: str, into: str, *, log: bool) -> Measurements:
        """The same in another unit, for one input's share."""
        change = conversion(unit, into)
        assert change is not None
        values, error = change(self.values), self.error
        if error is not None:
            error = error * abs(change.scale)
            if log:  # It is a share of the value, which only a shift of zero changes.
                error = np.divide(
                    error * self.values, values, out=np.zeros_like(error), where=values > 0
                )
        return replace(
            self,
            values=values,
            error=error,
            remarks=(*self.remarks, f"Converted from {unit} to {into}."),
            fingerprint=digest(f"{self.fingerprint} {change.scale} {change.offset}".encode()),
        )

    def moved(self, system: ReferenceSystem, into: ReferenceSystem) -> Measurements:
        """The same in another reference system, for one input's share."""
        points = Transform.between(system, into).points(self.points)
        kept = np.isfinite(points).all(axis=1)
        lost = {} if kept.all() else {f"with no place in {into.describe()}": int((~kept).sum())}
        remark = f"Positions are converted from {system.describe()} to {into.describe()}."
        return replace(
            replace(self, points=points).subset(kept),
            dropped={**self.dropped, **lost},
            remarks=(*self.remarks, remark),
            fingerprint=digest(f"{self.fingerprint} {system} {into}".encode()),
        )

    @property
    def notes(self) -> list[str]:
        """The remarks and the counts, as sentences."""
        counts = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
        return [*([f"Left out {counts}."] if counts else []), *self.remarks]


def pooled(shares: Sequence[Measurements]) -> Measurements:
    """Several inputs' observations together. One that repeats another exactly counts once."""
    distinct = list({share.fingerprint: share for share in shares}.values())
    if len(distinct) == 1:
        return distinct[0]
    dropped: Counter[str] = Counter()
    for share in distinct:
        dropped.update(share.dropped)
    errors = [share.error for share in distinct if share.error is not None]
    times = [share.times for share in distinct if share.times is not None]
    return Measurements(
        np.concatenate([share.points for share in distinct]),
        np.concatenate([share.values for share in distinct]),
        np.concatenate(errors) if errors else None,
        {
            name: np.concatenate([share.columns[name] for share in distinct])
            for name in distinct[0].columns
            if all(name in share.columns for share in distinct)
        },
        dict(dropped),
        tuple(dict.fromkeys(remark for share in distinct for remark in share.remarks)),
        " ".join(sorted(share.fingerprint for share in distinct)),
        np.concatenate(times) if times else None,
    )


def is_covered(new: str, recorded: str) -> bool:
    """Whether a fingerprint holds nothing that the recorded one lacks, as after files are purged.

    >>> is_covered("a1 c3", "a1 b2 c3"), is_covered("a1 d4", "a1 b2 c3")
    (True, False)
    """
    return set(new.split()) <= set(recorded.split())
