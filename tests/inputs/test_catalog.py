"""Many inputs as one series: order, clashes, unreadable files, stamps and fingerprints."""

import functools
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr

from kriging import InputError
from pipeline.inputs import is_covered


@pytest.fixture
def days(maps, tmp_path):
    """Files a, b and c, of a Tuesday, the Monday before it, and the next Monday."""
    for name, day in zip("abc", (2, 1, 8), strict=True):
        maps(f"2024-01-0{day}", plus=day).to_netcdf(tmp_path / f"{name}.nc")
    return tmp_path


def test_patterns_folders_and_lists(days, catalog, monkeypatch):
    monkeypatch.chdir(days)
    (days / "notes.txt").write_text("not data")
    found = [catalog(inputs) for inputs in ("*.nc", days, ["c.nc", days / "a.nc", "[ab].nc"])]
    monkeypatch.chdir(days.parent)
    for each in found:
        assert [piece.read().values[0] - 5010 for piece in each.slices] == [1, 2, 8]
        assert (each.unreadable, each.notes, each.grid.shape) == ({}, [], (2, 3))


def test_a_name_that_looks_like_a_pattern(days, catalog):
    assert len(catalog((days / "a.nc").rename(days / "week [1].nc")).slices) == 1


def test_urls(days, maps, catalog):
    memory = fsspec.filesystem("memory")
    for name in "abc":
        memory.put(str(days / f"{name}.nc"), f"/{days.name}/{name}.nc")
    maps("2024-01-09").to_zarr(f"memory://{days.name}/d.zarr", consolidated=False)
    found = catalog([f"memory://{days.name}/*.nc", f"memory://{days.name}/d.zarr"])
    assert [piece.read().values[0] - 5010 for piece in found.slices] == [1, 2, 8, 0]
    assert len(catalog(f"memory://{days.name}").slices) == 4
    assert len(catalog((days / "a.nc").as_uri()).slices) == 1
    with pytest.raises(InputError, match="kind of address"):
        catalog("nosuchscheme://bucket/a.nc")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_web_server(days, maps, catalog):
    maps("2024-01-09").to_zarr(days / "d.zarr", consolidated=True)
    (days / "e.csv").write_text("time,lon,lat,sst\n2024-01-10,1,2,5013\n")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=days)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            names = ["a.nc?sst[0:1:0]", "d.zarr", "e.csv", "gone.nc"]
            found = catalog([f"http://127.0.0.1:{server.server_port}/{name}" for name in names])
            assert [piece.read().values[0] - 5010 for piece in found.slices] == [2, 0, 3]
        finally:
            server.shutdown()
    assert list(found.unreadable.values()) == ["There is no such file."]
    assert {piece.stamp for piece in found.slices} == {""}


def test_unreadable_inputs_are_recorded(days, catalog):
    (days / "b.nc").write_bytes((days / "b.nc").read_bytes()[:-10])
    (days / "d.nc").write_text("Not found")
    found = catalog([days / "*.nc", days / "gone.nc", days / "*.cdf"])
    reasons = {os.path.basename(name): reason for name, reason in found.unreadable.items()}
    assert len(found.slices) == 2
    assert "truncated" in reasons.pop("b.nc")
    assert "damaged" in reasons.pop("d.nc")
    assert reasons == {
        "gone.nc": "There is no such file.",
        "*.cdf": "No file matches this pattern.",
    }
    with pytest.raises(InputError, match=r"a\.nc and 1 more: There is no variable 'chl'.*sst"):
        catalog([days / "a.nc", days / "c.nc"], var="chl")


def test_a_file_that_goes_bad_after_the_scan(days, maps, catalog):
    first, second, _ = catalog(days).slices
    (days / "b.nc").unlink()
    maps("2030-01-01").to_netcdf(days / "a.nc")
    with pytest.raises(InputError, match=r"b\.nc: There is no such file"):
        first.read()
    with pytest.raises(InputError, match="replaced while the job ran"):
        second.read()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_that_grew_behind_stale_metadata(maps, catalog, tmp_path):
    maps("2024-01-01").to_zarr(tmp_path / "in.zarr", consolidated=True, zarr_format=2)
    [before] = catalog(tmp_path / "in.zarr").slices
    fingerprint, stale = before.read().fingerprint, (tmp_path / "in.zarr/.zmetadata").read_bytes()
    maps("2024-01-02").to_zarr(tmp_path / "in.zarr", append_dim="time")
    (tmp_path / "in.zarr/.zmetadata").write_bytes(stale)
    same, _ = catalog(tmp_path / "in.zarr").slices
    assert same.stamp != before.stamp
    assert same.read().fingerprint == fingerprint


def test_a_week_knows_whether_its_input_grew_changed_or_was_purged(days, maps, catalog):
    def week():
        piece = catalog(days, period="7D").slices[0]
        return piece.stamp, piece.read().fingerprint

    piece = catalog(days, period="7D").slices[0]
    assert (piece.bounds[1], piece.size, len(piece.read())) == (np.datetime64("2024-01-08"), 12, 12)
    stamp, recorded = week()
    assert week() == (stamp, recorded)
    os.utime(days / "a.nc", (0, 0))
    assert week()[0] != stamp
    assert week()[1] == recorded
    (days / "a.nc").unlink()
    assert is_covered(week()[1], recorded)
    for changed in (maps("2024-01-02", plus=9), maps("2024-01-02") * np.nan):
        changed.to_netcdf(days / "a.nc")
        assert not is_covered(week()[1], recorded)


def test_inputs_that_share_a_time(maps, catalog, read):
    one, other = maps("2024-01-01"), maps("2024-01-01", plus=1)
    assert len(read([one, one.copy()])) == len(read([one, one.copy()], period="1D")) == 6
    with pytest.raises(InputError, match=r"two different maps for 2024-01-01.*--period"):
        catalog([one, other])
    with pytest.raises(InputError, match="holds two different maps"):
        catalog(maps("2024-01-01", "2024-01-01"))
    with pytest.raises(InputError, match="no time to order them by"):
        catalog([array.isel(time=0, drop=True) for array in (one, other)])
    assert len(read([one, other], period="1D")) == 12

    tiles = catalog([one, other.assign_coords(lon=other.lon + 3)])
    assert (len(tiles.slices[0].read()), tiles.grid) == (12, None)
    assert "lon = 13 instead of 10" in tiles.grid_difference
    assert "kriged together" in tiles.notes[0]


@pytest.mark.parametrize(
    ("change", "trait"),
    [
        (lambda array: array.rename("chl"), "variable"),
        (lambda array: array.assign_attrs(units="m"), "unit"),
        (lambda array: array.convert_calendar("noleap"), "calendar"),
        (lambda array: array.isel(time=0, drop=True), "calendar"),
        (lambda array: array.rename(lon="x", lat="y"), "positions"),
    ],
)
def test_inputs_that_are_not_one_series(change, trait, maps, catalog):
    with pytest.raises(InputError, match=f"differ in their {trait}"):
        catalog([maps("2024-01-01"), change(maps("2024-01-02"))])


def test_a_span_of_time_can_be_chosen(days, catalog):
    found = catalog(days, where=["time>=2024-01-02", "time<2024-01-05"])
    assert [piece.label for piece in found.slices] == ["2024-01-02"]
    with pytest.raises(InputError, match="No time in the input passes"):
        catalog(days, where="time>2030-01-01")


def test_dask_input_stays_lazy_and_each_slice_carries_only_its_own(maps, catalog):
    def refuse(*_, **__):
        raise AssertionError("computed")

    array = maps("2024-01-01", "2024-01-02")
    dataset = xr.Dataset({"sst": array, "flag": array * 0, "unused": array}).chunk(time=1)
    with dask.config.set(scheduler=refuse):
        found = catalog(dataset, var="sst", where="flag==0")
        assert found.grid.shape == (2, 3)
    piece = found.slices[1]
    [lazy] = piece.lazy
    assert (set(lazy.data_vars), lazy.sizes["time"]) == ({"sst", "flag"}, 1)
    sent = pickle.loads(pickle.dumps(piece.with_data(None)))
    assert sent.with_data([lazy.compute()]).read().values[0] == piece.read().values[0] == 5011


def test_an_array_of_errors_is_matched_by_coordinates(maps, read):
    array = maps("2024-01-01")
    error = (array / 1000).isel(time=0, drop=True, lat=[1, 0]).transpose("lon", "lat")
    found = read(array, error=error)
    assert found.error == pytest.approx(found.values / 1000)
    with pytest.raises(InputError, match="does not fit"):
        read(array, error=np.ones(7))


def test_a_stacked_array(maps, rows):
    array = maps("2024-01-01")
    assert rows(array.stack(cell=["lat", "lon"])) == rows(array)


def test_other_objects_are_refused(catalog):
    with pytest.raises(InputError, match=r"not ndarray.*kriging\.Kriging"):
        catalog(np.zeros((3, 3)))
    with pytest.raises(InputError, match="no input"):
        catalog([])


def test_threads_can_read_at_once(days, catalog):
    with ThreadPoolExecutor(4) as pool:
        firsts = list(pool.map(lambda piece: piece.read().values[0], catalog(days).slices * 20))
    assert firsts == [5011, 5012, 5018] * 20


def test_reading_netcdf_imports_nothing_heavy(days):
    script = (
        "import sys; from pipeline.inputs import scan; scan(sys.argv[1]).slices[0].read();"
        "print([name for name in ('xarray', 'pandas', 'pyarrow', 'zarr') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script, days], text=True).strip() == "[]"
