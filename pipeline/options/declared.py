"""A job's options, declared once for the command line, job files and Python."""

# ruff: noqa: RUF009  (`_option` returns a dataclass field)
import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from kriging.arguments import refusal
from kriging.errors import InputError
from pipeline.options import values

READING, MODEL, TARGETS, SOLVING, RUNNING = "reading", "model", "targets", "solving", "running"
SERIES = "time series"


@dataclass(frozen=True)
class Declaration:
    """How one option is checked and shown. A `metavar` of None makes it a switch.

    A store keeps the options that define it, and refuses others. Its variable and its grid are
    compared as they turn out, so the options that choose them are not among those.
    """

    group: str
    metavar: str | tuple[str, ...] | None
    check: values.Check
    help: str
    repeatable: bool = False
    defines_store: bool = True


def _option(*declaration: Any, default: Any = None, **traits: Any) -> Any:
    return field(default=default, metadata={"declared": Declaration(*declaration, **traits)})


# fmt: off
@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """Everything that a job can be told. None means that the data or the model file decides.

    >>> Options.from_mapping({"max-distance": "50", "trend": "Linear"}).max_distance
    50.0
    """

    var: str | None = _option(
        READING, "NAME", values.text, "The variable or column to krige, if there are several.",
        defines_store=False)
    error: Any = _option(
        READING, "NAME|NUMBER", values.error,
        "Each observation's standard deviation, or one for all; its square adds to the noise.")
    period: str | None = _option(
        READING, "LENGTH", values.text,
        "Bin observations in time: 7D starts on Mondays, 8D each 1 January.")
    where: tuple[str, ...] = _option(
        READING, "TEST", values.several(values.text),
        "Keep only observations that pass, as in 'quality_level>=5' or 'l2_flags!=LAND,CLDICE'.",
        default=(), repeatable=True)
    bias: bool = _option(
        READING, None, values.switch, "Subtract GHRSST's sses_bias (the default).", default=True)
    missing: tuple[float, ...] = _option(
        READING, "NUMBER", values.several(values.finite), "A value that means no data.",
        default=(), repeatable=True)
    x: str | None = _option(
        READING, "NAME", values.text, "The longitude or x coordinate, if it is not recognised.")
    y: str | None = _option(
        READING, "NAME", values.text, "The latitude or y coordinate, if it is not recognised.")
    z: str | None = _option(
        READING, "NAME", values.text, "A third coordinate, for points in three dimensions.")
    crs: str | None = _option(
        READING, "CODE", values.reference_system,
        "The reference system of x and y that state none: EPSG:32632, a PROJ string or WKT.")
    time: str | None = _option(
        READING, "NAME", values.text, "The time coordinate, if it is not recognised.")
    separator: str | None = _option(
        READING, "CHARACTER", values.text, "What separates a table's columns.")
    decimal: str | None = _option(
        READING, ".|,", values.one_of(".", ","), "A table's decimal mark.")
    encoding: str | None = _option(
        READING, "NAME", values.text, "A table's text encoding, such as cp1252.")
    sheet: str | None = _option(
        READING, "NAME", values.text, "The sheet of an Excel workbook, if several hold tables.")
    date_order: str | None = _option(
        READING, "dmy|mdy|ymd", values.one_of("dmy", "mdy", "ymd"),
        "How to read a date such as 01/02/24.")
    timezone: str | None = _option(
        READING, "ZONE", values.text, "The zone of a table's times, as in UTC-8 or Europe/Oslo.")

    log: bool | None = _option(
        MODEL, None, values.switch, "Krige the natural logarithm, as suits chlorophyll.")
    bounds: tuple[float, float] | None = _option(
        MODEL, ("LOW", "HIGH"), values.bounds,
        "The range that the variable cannot leave; either end may be inf.")
    estimate: str = _option(
        MODEL, "mean|median", values.one_of("mean", "median"),
        "What the map holds under --log or --bounds; the mean by default.", default="mean")
    interval: float | None = _option(
        MODEL, "P", values.number_where(lambda p: 0 < p < 1, "a probability such as 0.95"),
        "Add NAME_lower and NAME_upper, which hold the field with this probability.")
    screen: bool | float = _option(
        MODEL, "[K]", values.screen,
        "Leave out observations over K robust deviations from their neighbours; 8 by default.",
        default=False)
    barrier: bool = _option(
        MODEL, None, values.switch,
        "Make correlation go round whatever --ocean or --mask leaves out.", default=False)
    detour: float | None = _option(
        MODEL, "D", values.positive,
        "With --barrier, the extra way by water that parts two places (km on the sphere).")
    model: Any = _option(
        MODEL, "FILE.json|KIND", values.anything,
        "Use this model, or fit this kind of covariance, as in spherical+nugget.")
    noise: float | str | None = _option(
        MODEL, "VARIANCE|fit", values.noise,
        "The variance of measurement error. By default the model's, or else it is fitted.")
    trend: str | float | None = _option(
        MODEL, "KIND|NUMBER", values.trend,
        "constant (the default), linear, quadratic, or a known mean.")
    drift: tuple[Any, ...] = _option(
        MODEL, "NAME|FILE:NAME", values.several(values.anything),
        "A covariate for the mean.", default=(), repeatable=True)
    geometry: str | None = _option(
        MODEL, "sphere|plane", values.one_of("sphere", "plane"),
        "By default the sphere for longitude and latitude, otherwise the plane.")
    calibrate: bool | None = _option(
        MODEL, None, values.switch,
        "Scale the variance to local roughness. By default, only a fitted model does.")

    series: bool = _option(
        SERIES, None, values.switch,
        "Fill each slice's gaps from the slices around it too. It chooses the rest.", default=False)
    window: Any = _option(
        SERIES, "BEFORE[,AFTER]", values.window,
        "The neighbouring slices in each system: 1,1 by default. 2,0 never revises a map.")
    background: Any = _option(
        SERIES, "FILE|none", values.anything,
        "Use the background that `krige fit --series` wrote, or none, rather than learn one.")
    relearn: bool = _option(
        SERIES, None, values.switch, "Learn from the store's series anew, and redo its maps.",
        default=False, defines_store=False)

    grid: Any = _option(
        TARGETS, "FILE", values.anything, "Predict on this file's grid.",
        defines_store=False)
    points: Any = _option(
        TARGETS, "FILE", values.positions, "Predict at the positions in this table.",
        defines_store=False)
    resolution: float | None = _option(
        TARGETS, "STEP", values.positive, "Predict on a regular grid with this step.",
        defines_store=False)
    bbox: tuple[float, float, float, float] | None = _option(
        TARGETS, ("W", "S", "E", "N"), values.box, "Predict inside this box.",
        defines_store=False)
    mask: Any = _option(
        TARGETS, "NAME|FILE:NAME", values.anything, "Predict only where this variable is true.")
    ocean: bool = _option(
        TARGETS, None, values.switch, "Predict only at sea, by a coastline.", default=False)
    max_distance: float | None = _option(
        TARGETS, "D", values.positive,
        "Leave cells further than this from any observation empty (km on the sphere).")
    block: bool = _option(
        TARGETS, None, values.switch, "Predict each cell's average, not its centre.", default=False)
    regions: Any = _option(
        TARGETS, "FILE|NAME|FILE:NAME", values.anything,
        "Add each region's mean and its variance. Regions are polygons, or a grid of labels.")
    realizations: int | None = _option(
        TARGETS, "N", values.whole(1, 10_000),
        "Add NAME_realization: N fields drawn from the posterior. --seed picks them.")

    tol: float = _option(
        SOLVING, "T", values.number_where(lambda tol: 0 < tol < 1, "a number between 0 and 1"),
        "The relative residual that the solve must reach.", default=1e-6)
    operator: Any = _option(
        SOLVING, "NAME", values.anything, "The product: auto, dense, direct, tree or cutoff.",
        default="auto")
    solver: Any = _option(
        SOLVING, "NAME", values.anything, "auto, fgmres, fcg, cg or bounded-cg.",
        default="auto", defines_store=False)
    preconditioner: Any = _option(
        SOLVING, "NAME", values.anything,
        "auto, vecchia, regularized, regularized-vecchia, ilu or none.",
        default="auto", defines_store=False)
    seed: int = _option(
        SOLVING, "N", values.whole(0, 2**32 - 1),
        "Seeds the sampling in the fit, and the realizations.", default=0)

    workers: int | None = _option(
        RUNNING, "N", values.whole(1, 4096),
        "Start N single-threaded local worker processes.", defines_store=False)
    scheduler: Any = _option(
        RUNNING, "ADDRESS|FILE", values.anything, "Use this running Dask cluster.",
        defines_store=False)
    chunks: int | None = _option(
        RUNNING, "N", values.whole(1, 4096),
        "Split each slice into N spatial chunks across the workers.", defines_store=False)
    overwrite: bool = _option(
        RUNNING, None, values.switch, "Start the store afresh, rather than add to it.",
        default=False, defines_store=False)
    zarr_format: int | None = _option(
        RUNNING, "2|3", values.whole(2, 3), "The Zarr format of a new store; 3 by default.",
        defines_store=False)
    # fmt: on

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            value = option.default if value is None else _checked(option.name, value)
            object.__setattr__(self, option.name, value)
        for rivals in EXCLUSIVE:
            given = [flag(name) for name in rivals if getattr(self, name) is not None]
            if len(given) > 1:
                raise InputError(f"Give {given[0]} or {given[1]}, not both.")

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "Options":
        """Options from names as a user wrote them, with hyphens or underscores."""
        return cls(**{known_name(name, DECLARED): value for name, value in given.items()})


DECLARED: dict[str, Declaration] = {
    option.name: option.metadata["declared"] for option in fields(Options)
}
EXCLUSIVE = [("workers", "scheduler"), ("grid", "points", "resolution")]


def flag(name: str) -> str:
    """An option's spelling on the command line."""
    return "--" + name.replace("_", "-")


def known_name(written: str, names: Iterable[str]) -> str:
    """The one of `names` that a user wrote, or an error that offers the nearest."""
    name, names = written.strip().lower().replace("-", "_"), list(names)
    if name in names:
        return name
    nearest = difflib.get_close_matches(name, names, n=1)
    advice = f"Did you mean {nearest[0]!r}?" if nearest else f"There are: {', '.join(names)}."
    raise InputError(f"There is no option {written!r}. {advice}")


def _checked(name: str, value: Any) -> Any:
    try:
        return DECLARED[name].check(value)
    except ValueError as wanted:
        raise refusal(flag(name), str(wanted), value) from None
