import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scenes import LAT, LON, cloudy, on_grid, seen_by, slope, table, targets_of

from kriging import InputError


def grid_of(data, **options):
    return targets_of(data, **options)[0].grid


def axes_of(data, **options):
    return [axis.values for axis in grid_of(data, **options).axes]


def projected(units="m", scale=1000.0):
    x, y = np.arange(5.0) * scale, np.arange(4.0) * scale
    coords = {"y": ("y", y, {"units": units}), "x": ("x", x, {"units": units})}
    return xr.DataArray(np.arange(20.0).reshape(4, 5), coords, ("y", "x"), name="height")


def test_the_inputs_grid_keeps_its_order_and_direction():
    grid = grid_of(cloudy().isel(lat=slice(None, None, -1)).T)
    assert grid.dims == ("lon", "lat")
    np.testing.assert_array_equal(grid.axes[1].values, LAT[::-1])


def test_another_files_grid(tmp_path):
    on_grid(slope, [341.0, 342.0], [43.0, 42.0, 41.0]).to_netcdf(tmp_path / "other.nc")
    x, y = axes_of(cloudy(), grid=tmp_path / "other.nc")
    assert (x.tolist(), y.tolist()) == ([341, 342], [43, 42, 41])


def test_a_box_is_divided_from_its_south_west_corner():
    x, y = axes_of(cloudy(), bbox=(-19, 41, -18.7, 41.25), resolution=0.1)
    assert (x.tolist(), y.tolist()) == ([-18.95, -18.85, -18.75], [41.05, 41.15, 41.25])


@pytest.mark.parametrize("bbox", [(178, 0, -178, 2), (178, 0, 182, 2)])
def test_a_box_across_the_date_line_has_no_jump(bbox):
    assert axes_of(cloudy(), bbox=bbox, resolution=1)[0].tolist() == [178.5, 179.5, 180.5, 181.5]


@pytest.mark.parametrize(
    ("start", "bbox", "expected"),
    [
        (-175, (160, -10, -160, 10), [165, 175, 185, 195]),
        (5, (-20, -10, 20, 10), [-15, -5, 5, 15]),
        (5, (-60, -10, -40, 10), [305, 315]),
    ],
)
def test_a_box_alone_cuts_the_grid_even_across_its_seam(start, bbox, expected):
    globe = cloudy(start + np.arange(0.0, 360, 10), np.arange(-85.0, 90, 10))
    x, y = axes_of(globe, bbox=bbox)
    assert (x.tolist(), y.tolist()) == (expected, [-5, 5])
    held = globe.assign_coords(lon=globe.lon % 360).sel(lon=x % 360, lat=y).notnull()
    np.testing.assert_array_equal(seen_by(globe, bbox=bbox)[2], held)


def test_a_resolution_alone_covers_a_float32_globe_once():
    lon, lat = (np.arange(1 / 3 - end, end, 2 / 3).astype("f4") for end in (180, 90))
    x, y = axes_of(cloudy(lon, lat), resolution=0.5)
    assert (x[0], x[-1], len(x), y[0], y[-1]) == (-179.75, 179.75, 720, -89.75, 89.75)


@pytest.mark.parametrize("lon", [[178.2, 179.9, -177.4], [178.2, 179.9, 182.6]])
def test_a_grid_around_points_takes_the_short_way_round(lon):
    frame = pd.DataFrame({"lon": lon, "lat": [0.1, 1.5, 0.7], "t": [1.0, 2.0, 3.0]})
    assert axes_of(frame, resolution=1)[0].tolist() == [178.5, 179.5, 180.5, 181.5, 182.5]


def test_a_grid_chosen_for_a_table_is_said_in_options_that_repeat_it():
    frame = table(cloudy())
    targets, _ = targets_of(frame)
    words = targets.notes[0].partition("--bbox ")[2].split()
    assert grid_of(frame, bbox=words[:4], resolution=words[5].rstrip(".")) == targets.grid


def test_a_new_grid_on_the_plane_keeps_the_inputs_units():
    assert grid_of(projected(), resolution=500).axes[0].attrs["units"] == "m"


def test_metres_under_the_names_of_degrees_are_not_wrapped_on_the_plane():
    frame = pd.DataFrame({"lon": [10, 1490, 700], "lat": [5, 300, 890], "t": [1.0, 2.0, 3.0]})
    x, y = axes_of(frame, geometry="plane", resolution=500)
    assert (x.tolist(), y.tolist()) == ([250, 750, 1250], [250, 750])


def test_a_projected_grid_is_used_through_its_own_latitudes():
    target = projected()
    lon, lat = xr.broadcast(-19 + target.x / 2000 + target.y / 9000, 41 + target.y / 1000)
    target = target.assign_coords(lon=lon.T.drop_attrs(), lat=lat.T.drop_attrs())
    grid = grid_of(cloudy(), grid=target)
    assert (grid.dims, grid.geographic) == (("y", "x"), True)
    np.testing.assert_array_equal(grid.points()[..., 0], target.lon)


def test_points_keep_their_order_their_repeats_and_their_names():
    sites = pd.DataFrame({"lat": [42, 41, 42], "lon": [-17, -18, -17], "name": list("abc")})
    grid = grid_of(cloudy(), points=sites)
    assert grid.points().tolist() == [[-17, 42], [-18, 41], [-17, 42]]
    assert grid.labels[0].values.tolist() == list("abc")


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (cloudy(), {"resolution": 0.00001}, "limit is 1,000,000,000"),
        (cloudy(), {"resolution": 1e-320}, "limit is"),
        (table(cloudy()), {"resolution": 0.00001}, "coarser --resolution"),
        (cloudy(), {"resolution": 1e-6, "bbox": (0, 0, 10, 1e-6)}, "1,000,000 a side"),
        (cloudy(), {"resolution": 4000}, "it is in degrees"),
        (cloudy(), {"bbox": (40, -120, 46, -100)}, "latitudes must lie"),
        (cloudy(), {"bbox": (40, -20, 46, -14)}, "No cell of the grid"),
        (projected(), {"bbox": (5, 0, 1, 9)}, "west must be less"),
        (cloudy(), {"points": np.zeros((2, 5))}, r"shape \(n, 2\)"),
        (cloudy(), {"points": [["a", "b"]]}, "all numbers"),
        (cloudy(), {"points": [[42, -120]]}, "swapped"),
        (cloudy(), {"points": np.empty((0, 2))}, "no positions"),
        (cloudy(), {"points": [[np.nan, 3]]}, "no positions"),
        (cloudy(), {"grid": projected()}, "plane coordinates .* not longitude"),
        (projected(), {"grid": projected("s", 1)}, "in 's', which cannot be turned into 'm'"),
        (projected(), {"ocean": True}, "needs longitude and latitude"),
        (cloudy(), {"points": [[-17, 42]], "block": True}, "how large a cell is"),
        (table(cloudy()).assign(lat=lambda rows: rows.lon - 100), {}, "swapped"),
        (table(cloudy()).assign(lon=1.0, lat=2.0), {}, "at one position"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_a_target_is_refused_with_the_cause(data, options, cause):
    with pytest.raises(InputError, match=cause):
        targets_of(data, **options)


def test_inputs_on_different_grids_need_a_target():
    days = [
        cloudy(LON + shift).expand_dims(time=[np.datetime64(f"2024-01-0{shift + 1}", "ns")])
        for shift in range(2)
    ]
    with pytest.raises(InputError, match="Choose one target"):
        targets_of(days)
    assert grid_of(days, grid=cloudy()).shape == (12, 12)
