"""Weekly inputs that the first release misread, and some like them that it read rightly.

misread.zip holds the store that release eac4471 made of each job's first two weeks, by running this
file in an empty folder. It must never be made again with a later release.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pipeline
from kriging import Exponential

BOX = {"bbox": [10, 40, 12, 42], "resolution": 1}
ANYWHERE = {"bbox": [10, -45, 12, 45], "resolution": 2}


def grid(week, **attrs):
    lat, lon = 40 + np.arange(4) / 2, 10 + np.arange(5) / 2
    values = week + 15 + (lat[:, None] - 41) ** 2 + lon / 4
    time = ("time", [7.0 * week], {"units": "days since 2020-01-06"})
    coords = {"time": time, "lat": lat, "lon": lon}
    return xr.Dataset({"v": (("time", "lat", "lon"), values[None], attrs)}, coords)


def table(week):
    rows = grid(week).v[0].to_dataframe().reset_index()
    return rows.drop(columns="time").assign(date=f"2020-01-{6 + 7 * week:02}")


def described(data, name, **attrs):
    data[name].attrs.update(attrs)
    return data


def flagged(week):
    flags = np.where(np.arange(20) < 5, ord("4"), ord("1")).astype("i1").reshape(1, 4, 5)
    declared = {"flag_values": np.array([49, 52], "i1"), "flag_meanings": "good bad"}
    return grid(week).assign(qc=(("time", "lat", "lon"), flags, declared))


def coded(week, *codes):
    rows = table(week)
    rows.loc[: len(codes) - 1, "v"] = codes
    return rows


def casts(week):
    return pd.concat([table(week).assign(CTDPRS=5), table(week).assign(CTDPRS=500, v=4)])


def seabass(week):
    rows = coded(week, -555, -555).assign(date=20200106 + 7 * week)[["date", "lat", "lon", "v"]]
    head = "/begin_header\n/missing=-555\n/delimiter=comma\n/fields=date,lat,lon,v\n/end_header\n"
    return head + rows.to_csv(index=False, header=False)


def projected(week, unit, step):
    data = grid(week).rename(lon="x", lat="y")
    return data.assign_coords(
        {k: (k, np.arange(data.sizes[k]) * step, {"units": unit}) for k in "xy"}
    )


def forecast(week):
    data = described(grid(week), "time", standard_name="forecast_reference_time")
    valid = {"units": "days since 2020-01-06", "standard_name": "time"}
    return data.assign_coords(valid_time=("time", data.time.values + 2, valid))


def in_minutes(week):
    rows = table(week)
    whole, minutes = rows[["lat", "lon"]] // 1, rows[["lat", "lon"]] % 1 * 60
    return pd.concat(
        [whole.add_suffix("_deg"), minutes.add_suffix("_min"), rows.v, rows.date], axis=1
    )


def lost(week):
    rows = table(week).rename(columns={"lon": "x", "lat": "y"})
    return rows.assign(x=rows.x.where(rows.index > 0, -9999))


def stations(week):
    return projected(week, "km", 1.0).stack(station=["y", "x"]).reset_index("station")


def sea(step, unit):
    return (projected(0, unit, step).v[0].drop_vars("time") > 0).astype("i1")


# For each job: what makes a week's input, its options, and a word of the cause of the refusal.
MISREAD = {
    "degrees": (lambda w: described(grid(w), "lat", units="degrees"), {}, "hemisphere"),
    "heading": (lambda w: table(w).rename(columns={"lat": "lat (degrees)"}), BOX, "hemisphere"),
    "hour": (
        lambda w: described(grid(w), "time", units="days since 2020-01-06 06"),
        {},
        "times in",
    ),
    "forecast": (forecast, {}, "forecast"),
    "hhmm": (lambda w: table(w).assign(time=1030), BOX, "time of day"),
    "zone": (lambda w: table(w).assign(**{"time (PST)": "20:30"}), BOX, "local times"),
    "event": (lambda w: table(w).assign(eventTime="10:30"), BOX, "time of day"),
    "south": (lambda w: table(w).rename(columns={"lat": "LatS"}), ANYWHERE, "hemisphere"),
    "minutes": (in_minutes, BOX, "its minutes"),
    "lost": (lost, BOX, "code in x"),
    "target": (stations, {"grid": sea(900.0, "m")}, "target grid"),
    "mask": (
        stations,
        {"mask": sea(1000.0, "m"), "bbox": [0, 0, 4, 3], "resolution": 1},
        "mask.: it did not",
    ),
    "flags": (flagged, {"where": ["qc!=4"]}, "flags in qc"),
    "codes": (lambda w: coded(w, -9999, -8888), BOX, "code for no data"),
    "seabass": (seabass, BOX, "code for no data"),
    "casts": (casts, BOX, "every CTDPRS"),
    "error": (
        lambda w: described(grid(w, units="m").assign(e=lambda d: d.v * 0 + 3), "e", units="cm"),
        {"error": "e"},
        "from cm",
    ),
    "direction": (
        lambda w: described((grid(w) * 10 - 190 - w // 2 * 10) % 360, "v", units="degrees_true"),
        {},
        "directions",
    ),
}
# Here only the second week was misread, because it differs from the first.
MIXED = {
    "units": (lambda w: grid(w, units="kg m-3" if w == 1 else "mg m-3"), {}, "in kg m-3 as if"),
    "quantity": (lambda w: grid(w, units="m" if w == 1 else "mg m-3"), {}, "in m as if"),
    "metres": (
        lambda w: projected(w, *(("m", 1000.0) if w == 1 else ("km", 1.0))),
        {"bbox": [0, 0, 4, 3], "resolution": 1},
        "reference system",
    ),
}
RIGHT = {
    "north": (lambda w: described(grid(w), "lat", units="degree"), {}, None),
    "spelled": (lambda w: grid(w, units="ug/L" if w else "mg m-3"), {}, None),
    "clock": (lambda w: table(w).assign(time="10:30"), BOX, None),
    "letter": (lambda w: table(w).rename(columns={"lat": "lat_S"}), ANYWHERE, None),
    "sides": (lambda w: table(w).assign(NS="S", EW="E"), ANYWHERE, None),
    "bytes": (flagged, {"where": ["qc==49"]}, None),
    "code": (lambda w: coded(w, -9999), BOX, None),
    "granule": (lambda w: grid(w).assign(sst_dtime=lambda d: d.v * 60), {"period": "1D"}, None),
}
JOBS = MISREAD | MIXED | RIGHT


def run(job, weeks, **more):
    make, options, _ = JOBS[job]
    paths = [Path(f"{job}_{week}") for week in weeks]
    for path, data in zip(paths, map(make, weeks), strict=True):
        if path.exists():
            continue
        if isinstance(data, xr.Dataset):
            data.to_netcdf(path)
        else:
            path.write_text(data if isinstance(data, str) else data.to_csv(index=False))
    model = Exponential(sill=1.0, length=100.0)
    with warnings.catch_warnings(action="ignore"):
        return pipeline.run(paths, f"{job}.zarr", var="v", model=model, **options, **more)


if __name__ == "__main__":
    for name in JOBS:
        assert run(name, [0, 1]).ok
