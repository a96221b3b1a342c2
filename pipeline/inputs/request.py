"""The options that bear on reading, in a form that is small and can be sent to a worker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kriging.arguments import require
from pipeline.inputs.cf.dates import parse_zone
from pipeline.inputs.filters import Test
from pipeline.inputs.paths import split_reference
from pipeline.inputs.periods import Period

if TYPE_CHECKING:
    from pipeline.options import Options


@dataclass(frozen=True)
class Dialect:
    """How a table is written. None is for the reader to find out.

    Attributes:
        positions: The names given for the position columns, which help to find the header.
    """

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    positions: tuple[str, ...] = ()
    sheet: str | None = None


@dataclass(frozen=True)
class Request:
    """What to take from an input. Most fields are the options of the same name.

    Attributes:
        common_error: The option `error`, if it is one number, in the unit of the result.
        drift: Those covariates that are variables of the input itself.
        mask: The mask, if it is a variable of the input itself.
        regions: Likewise, the labels of regions.
    """

    var: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None
    time: str | None = None
    error: str | None = None
    common_error: float | None = None
    drift: tuple[str, ...] = ()
    mask: str | None = None
    regions: str | None = None
    where: tuple[Test, ...] = ()
    missing: tuple[float, ...] = ()
    period: Period | None = None
    date_order: str | None = None
    timezone: str | None = None
    bias: bool = True
    log: bool = False
    bounds: tuple[float, float] | None = None
    screen: bool | float = False
    geometry: str | None = None
    crs: str | None = None
    dialect: Dialect = Dialect()

    @classmethod
    def of(cls, options: Options | None) -> Request:
        if options is None:
            return cls()
        positions = tuple(filter(None, (options.x, options.y)))
        return cls(
            var=options.var,
            x=options.x,
            y=options.y,
            z=options.z,
            time=options.time,
            error=options.error if isinstance(options.error, str) else None,
            common_error=options.error if isinstance(options.error, float) else None,
            drift=tuple(filter(None, map(_own, options.drift))),
            mask=_own(options.mask),
            regions=_own(options.regions),
            where=tuple(Test.parse(text, options.date_order) for text in options.where),
            missing=options.missing,
            period=None if options.period is None else Period.parse(options.period),
            date_order=options.date_order,
            timezone=_zone(options.timezone),
            bias=options.bias,
            log=bool(options.log),
            bounds=options.bounds,
            screen=False if options.barrier else options.screen,
            geometry=options.geometry,
            crs=options.crs,
            dialect=Dialect(
                options.separator, options.decimal, options.encoding, positions, options.sheet
            ),
        )

    @property
    def helpers(self) -> list[str]:
        """The variables that have a part in the job other than being kriged."""
        names = [self.error, self.mask, self.regions, self.z, *self.drift]
        return list(filter(None, [*names, *(test.name for test in self.where)]))


def _zone(text: str | None) -> str | None:
    require(text is None or parse_zone(text), "--timezone", "as in UTC-8 or Europe/Oslo", text)
    return text


def _own(reference: object) -> str | None:
    if not isinstance(reference, str):
        return None
    file, name = split_reference(reference)
    return name if file is None else None
