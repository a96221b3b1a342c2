"""Real fields before and after each remedy: the figures and the pictures of docs/fields.md.

KRIGING_DATA=... python -m benchmarks.fields docs/images [CASE...]
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import pipeline
from kriging import KrigingWarning
from pipeline.plotting.colours import LAND, colour_map


def opened(name: str) -> xr.Dataset:
    return xr.load_dataset(Path(os.environ["KRIGING_DATA"], name)).squeeze(drop=True)


def kriged(label: str, data: xr.DataArray, **options: Any) -> xr.Dataset:
    result = pipeline.krige(data.rename("v"), **options)
    print(f"  {label}: {result.message.item() or 'no note'}")
    return result


def side_by_side(maps: Mapping[str, xr.DataArray], scale: Normalize, kind: str) -> Figure:
    figure = Figure((9, 2.5), layout="constrained")
    colours = colour_map(kind).with_extremes(bad=LAND)
    if kind == "ice":
        colours = colours.with_extremes(under="crimson", over="orange")
    axes = figure.subplots(1, len(maps))
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        upright = values.sortby(list(values.dims))
        image = ax.imshow(
            upright, colours, scale, origin="lower", aspect="auto", interpolation="none"
        )
        ax.set(xticks=[], yticks=[], title=title)
    ticks = [0.2, 0.5, 1, 2, 5] if isinstance(scale, LogNorm) else None
    figure.colorbar(
        image, ax=axes, extend="both", pad=0.01, format="%g", ticks=ticks
    ).minorticks_off()
    return figure


def fit() -> Figure:
    data = opened("grids/modis_socal_1day_20211205.nc").chlorophyll
    with mock.patch("kriging.fitting.fit.may_collapse", return_value=False):
        before = kriged("most likely", data, ocean=True)
    after = kriged("robust", data, ocean=True)
    for result in (before, after):
        gaps = result.v.values[~result.v_observed.values & np.isfinite(result.v.values)]
        flat = np.mean(np.abs(gaps - np.median(gaps)) < 0.01)
        print(f"  {flat:.0%} of gaps at their median, {np.median(gaps):.2f}; {result.model.item()}")
    print(f"  the observations' median is {float(data.median()):.2f}")
    maps = {"Observations": data, "Most likely model": before.v, "Robust model": after.v}
    return side_by_side({k: v.clip(min=0.01) for k, v in maps.items()}, LogNorm(0.2, 8), "algae")


def screen() -> Figure:
    case = opened("cases/socal_viirs.nc").isel(lat=slice(120, 300), lon=slice(150, 400))
    seen = np.isfinite(case.train.values)
    gaps = ~seen & np.isfinite(case.truth.values)
    edges = np.flatnonzero(ndimage.binary_dilation(gaps) & seen)
    bad = np.random.default_rng(0).choice(edges, seen.sum() // 200, replace=False)
    maps = {}
    for factor in (1, 1 / 30, 30):
        data = case.train.copy()
        data.values.flat[bad] *= factor
        maps["Observations"] = data
        for title, screened in (("--log", False), ("--log --screen", True)):
            result = kriged(f"times {factor:.2g}, {title}", data, log=True, screen=screened)
            misses = (result.v_log - np.log(case.truth)).values[gaps]
            print(f"    gap RMSE {np.sqrt(np.mean(misses**2)):.4f}")
            maps[title] = result.v
    return side_by_side(maps, LogNorm(0.2, 8), "algae")


def median() -> Figure:
    data = opened("grids/viirs_socal_1day_20220411.nc").chla
    maps = {"Observations": data}
    for estimate in ("mean", "median"):
        result = kriged(estimate, data, log=True, ocean=True, estimate=estimate)
        maps[f"--estimate {estimate}"] = result.v
    maps["Three-day composite"] = opened("grids/viirs_socal_3day_20220410.nc").chla
    for title, values in list(maps.items())[1:]:
        print(f"  {title}: {float(values.where(values.longitude < -120.5).median()):.2f} offshore")
    return side_by_side(maps, LogNorm(0.2, 8), "algae")


def bounds() -> Figure:
    day = opened("grids/oisst-avhrr-v02r01.20220913.nc").sel(lat=slice(-75, -50), lon=slice(0, 50))
    ice = day.ice.fillna(0).where(np.isfinite(day.sst)).drop_attrs(deep=False)
    hidden = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=ice.shape), 4) > 0.03
    data, gaps = ice.where(~hidden), hidden & np.isfinite(ice.values)
    before = kriged("unbounded", data, mask=ice.notnull())
    after = kriged("bounded", data, mask=ice.notnull(), bounds=(0, 1), interval=0.95)
    for result in (before, after):
        found = result.v.values[gaps]
        rmse = np.sqrt(np.mean((found - ice.values[gaps]) ** 2))
        print(f"  {np.mean(found < 0):.0%} of gaps negative, RMSE {rmse:.4f}")
    held = ((after.v_lower <= ice) & (ice <= after.v_upper)).values
    water = gaps & (ice.values == 0)
    print(f"  intervals hold {held[gaps].mean():.1%}, and in open water {held[water].mean():.1%}")
    maps = {"Observations": data, "Unbounded": before.v, "--bounds 0 1": after.v}
    return side_by_side(maps, Normalize(-1e-4, 1 + 1e-4), "ice")


def barrier() -> Figure:
    """The western Gulf of California is hidden, as far as 150 km from the Pacific."""
    sst = opened("grids/modis_baja_8day_sst.nc").sst4.sortby("lat")
    sst = sst.sel(lat=slice(23, 29), lon=slice(-115.5, -108.5))
    middle = sst.notnull() & (sst.lat >= 24.3) & (sst.lat <= 27.5)
    bodies = sst.copy(data=ndimage.label(middle)[0])
    gulf = bodies == bodies.sel(lat=26.5, lon=-110.5, method="nearest").item()
    pacific = sst.notnull() & ~gulf & (sst.lon < -110.4 - (sst.lat - 23.9) * 0.72)
    hidden = gulf.values & (ndimage.distance_transform_edt(~pacific.values) * 4.4 < 150)
    maps = {"Observations": sst.where(~hidden), **round_the_land(sst, hidden), "Truth": sst}
    return side_by_side(maps, Normalize(16, 23), "thermal")


def globe() -> None:
    """At one degree, with the south-western Caribbean hidden."""
    sst = opened("grids/oisst-avhrr-v02r01.20220913.nc").sst[::4, ::4]
    isthmus = np.interp(sst.lon, [275, 278, 280.5, 283], [11.5, 8.7, 9.3, 7.5])
    hidden = (sst.lat > sst.lon.copy(data=isthmus)) & (sst.lat < 14) & (abs(sst.lon - 280) < 5)
    for trend in ("constant", "quadratic"):
        print(f" --trend {trend}")
        round_the_land(sst, hidden.values, trend=trend)


def round_the_land(
    truth: xr.DataArray, hidden: np.ndarray, **options: Any
) -> dict[str, xr.DataArray]:
    data, maps = truth.where(~hidden), {}
    kriged("warming up", data[:80, :80])
    for title, barred in (("--ocean", False), ("--ocean --barrier", True)):
        start = time.process_time()
        maps[title] = kriged(title, data, ocean=True, barrier=barred, **options).v
        rmse = np.sqrt(np.nanmean((maps[title] - truth).values[hidden] ** 2))
        print(f"    gap RMSE {rmse:.3f}, {time.process_time() - start:.1f} processor seconds")
    return maps


CASES: list[Callable[[], Figure | None]] = [fit, screen, median, bounds, barrier, globe]


def main(folder: str, *names: str) -> None:
    warnings.simplefilter("ignore", KrigingWarning)
    for case in CASES:
        if not names or case.__name__ in names:
            print(case.__name__)
            if (figure := case()) is None:
                continue
            figure.savefig(path := Path(folder, f"fields-{case.__name__}.png"), dpi=90)
            Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
