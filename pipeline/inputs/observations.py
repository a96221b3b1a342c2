"""What reading a slice gives: the usable rows, and an account of the others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeline.inputs.variables import Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """The observations of one slice. Points, values and errors are finite.

    Attributes:
        points: (n, d), x or longitude first.
        values: (n,), in the input's units.
        error: (n,) standard deviations of the kriged quantity, so of natural logs under --log.
        columns: (n,) for each covariate that the input itself holds, NaN where it is missing.
        dropped: How many rows or cells were left out, by reason. Gaps in a grid are not counted.
        remarks: Anything else that a user should know of the input.
        fingerprint: A digest of each input's share of the content, with spaces between.
    """

    points: Floats
    values: Floats
    error: Floats | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    fingerprint: str = ""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def notes(self) -> list[str]:
        """The remarks and the counts, as sentences."""
        counts = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
        return [*([f"Left out {counts}."] if counts else []), *self.remarks]


def pooled(shares: Sequence[Observations]) -> Observations:
    """Several inputs' observations together. One that repeats another exactly counts once."""
    distinct = list({share.fingerprint: share for share in shares}.values())
    if len(distinct) == 1:
        return distinct[0]
    dropped: Counter[str] = Counter()
    for share in distinct:
        dropped.update(share.dropped)
    errors = [share.error for share in distinct if share.error is not None]
    return Observations(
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
    )


def is_covered(new: str, recorded: str) -> bool:
    """Whether a fingerprint holds nothing that the recorded one lacks, as after files are purged.

    >>> is_covered("a1 c3", "a1 b2 c3"), is_covered("a1 d4", "a1 b2 c3")
    (True, False)
    """
    return set(new.split()) <= set(recorded.split())
