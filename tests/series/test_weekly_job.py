"""A series in a store that grows: what is redone, what is kept, and what is learned again."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from simulated_series import in_gaps, simulate

import pipeline
from kriging import Exponential, InputError, Kriging
from kriging.model_file import ModelFile
from pipeline import cli
from pipeline.job.borrowing import nearest_loan
from pipeline.job.one_task import Kriger
from pipeline.result.records import Position, Record, Status
from pipeline.store.atomic_writes import Lease

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

DATA = simulate(7, shape=(8, 9)).assign(sea=lambda data: data.lon + 0 * data.lat < -19.25)
GIVEN = Kriging(Exponential(1.0, 40.0, duration=30.0), noise=0.01, geometry="sphere")


class Weekly:
    """A folder of files, one for each week, and the job that is run on it."""

    def __init__(self, folder, output="maps.zarr", **options):
        self.folder, self.output = folder / "in", folder / output
        self.options = {"var": "sst", "mask": "sea", "series": True, "model": GIVEN} | options
        self.folder.mkdir(parents=True)

    def add(self, *weeks, data=DATA):
        for week in weeks:
            data.isel(time=[week]).to_netcdf(self.folder / f"{week}.nc")
        return self

    def purge(self, *weeks):
        for week in weeks:
            (self.folder / f"{week}.nc").unlink()
        return self

    def run(self, **options):
        """The numbers of the weeks that were kriged."""
        self.summary = pipeline.run(self.folder, self.output, **self.options | options)
        labels = [str(time)[:10] for time in DATA.time.values]
        return [labels.index(label) for label, _ in self.summary.slices]

    @property
    def maps(self):
        return xr.load_dataset(self.output).drop_attrs(deep=False)


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    job = Weekly(tmp_path_factory.mktemp("whole")).add(*range(5))
    job.run()
    return job.maps


def status(capsys, job, *flags):
    capsys.readouterr()
    assert cli.main(["status", str(job.output), *flags]) == 0
    return capsys.readouterr().out


def test_new_late_and_reprocessed_slices_redo_only_their_windows(tmp_path, at_once):
    job = Weekly(tmp_path).add(0, 3).add(1, data=DATA.assign(sst=DATA.sst + 1))
    assert job.run() == [0, 1, 3]
    assert job.add(4).run() == [3, 4]
    assert job.add(2).run() == [1, 2, 3]
    assert job.add(1).run() == [0, 1, 2]
    assert job.summary.kept == 2
    assert job.add(4).run() == []
    xr.testing.assert_identical(job.maps, at_once)
    assert len(list((job.output / "fingerprint/series").iterdir())) == 5 + 2


@pytest.mark.parametrize("output", ["maps.zarr", "maps.nc"])
def test_a_job_that_is_given_one_week_at_a_time_loses_nothing(tmp_path, at_once, output):
    job = Weekly(tmp_path, output)
    for week in (0, 1, 3, 4, 2):
        job.add(week).run()
        job.purge(week)
    xr.testing.assert_equal(job.maps, at_once)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", output]


def test_a_window_of_earlier_slices_never_revises(tmp_path):
    job = Weekly(tmp_path, window="2,0", model=None).add(0)
    assert [job.add(week).run() for week in (0, 1, 2)] == [[0], [1], [2]]
    with pytest.raises(InputError, match=r"1,1.* instead of .*2,0"):
        job.run(window=None)


def test_the_lesson_is_kept_until_the_record_has_doubled(tmp_path, capsys):
    job, learned = Weekly(tmp_path, model=None), []
    for week in range(5):
        job.add(week).run()
        learned.append(json.loads(status(capsys, job, "--json"))["series"]["learned"][0]["slices"])
        job.purge(week) if week < 4 else None
    assert learned == [1, 2, 2, 4, 4]
    assert len(set(job.maps.model.values[2:])) == 1
    assert job.run(relearn=True) == [0, 1, 2, 3, 4]
    assert len(set(job.maps.model.values)) == 1
    assert job.run(relearn=True) == []


def test_status_shows_the_maps_that_await_a_neighbour(tmp_path, capsys):
    job = Weekly(tmp_path, window=(1, 2)).add(0, 1, 2)
    job.run()
    report = json.loads(status(capsys, job, "--json"))
    assert [each["awaiting"] for each in report["slices"]] == [0, 1, 2]
    assert not report["needs_attention"]
    rows = [line for line in status(capsys, job).splitlines() if line.startswith("2024")]
    assert ["awaits" in row for row in rows] == [False, True, True]


def test_a_run_stopped_at_any_write_ends_as_one_that_was_not(tmp_path, at_once, monkeypatch):
    start = Weekly(tmp_path / "start").add(0, 1, 3, 4)
    start.run()
    start.purge(0, 1, 3, 4).add(2)
    move, budget = Lease.move, [10**6]

    def stopping(lease, targets):
        budget[0] -= 1
        if budget[0] < 0:
            raise KeyboardInterrupt
        move(lease, targets)

    monkeypatch.setattr(Lease, "move", stopping)
    shutil.copytree(start.output, tmp_path / "before")
    start.run()
    for allowed in range(8, 10**6 - budget[0], 3):
        shutil.rmtree(start.output)
        shutil.copytree(tmp_path / "before", start.output)
        budget[0] = allowed
        with pytest.raises(KeyboardInterrupt):
            start.run()
        budget[0] = 10**6
        start.run()
        xr.testing.assert_identical(start.maps, at_once)


def test_a_map_stays_if_its_revision_fails(tmp_path, monkeypatch):
    job = Weekly(tmp_path).add(0, 1)
    job.run()
    before = job.maps
    with monkeypatch.context() as patch:
        patch.setattr(Kriger, "_predict", lambda *_: 1 / 0)
        job.add(2).run()
    assert not job.summary.ok
    xr.testing.assert_identical(job.maps.isel(time=[0, 1]), before)
    assert job.run() == [1, 2]


def test_only_a_series_has_the_second_format_and_overwriting_drops_its_files(tmp_path):
    job = Weekly(tmp_path).add(0, 1)
    job.run()
    assert xr.open_zarr(job.output).kriging_format_version == 2
    job.run(series=False, model=None, overwrite=True)
    plain = xr.open_zarr(job.output)
    assert (plain.kriging_format_version, "series" in plain.kriging_options) == (1, False)
    assert not (job.output / "fingerprint/series").exists()
    assert sum("series=True" in note or "--series" in note for note in job.summary.notes) == 1


def test_a_store_that_has_lost_its_kept_slices_is_refused(tmp_path):
    job = Weekly(tmp_path).add(0, 1)
    job.run()
    shutil.rmtree(job.output / "fingerprint/series")
    with pytest.raises(InputError, match="missing or damaged"):
        job.add(2).run()
    assert (
        in_gaps(DATA.isel(time=[0, 1], lon=slice(7)), job.maps.isel(time=[0, 1], lon=slice(7)))[0]
        < 1
    )


def test_a_model_of_anomalies_is_not_lent_to_a_slice_that_is_kriged_without_the_background():
    days = [Position(np.datetime64(day, "D")) for day in range(3)]
    models = [ModelFile(covariance=Exponential(1.0, 9.0), anomalies=less) for less in (True, False)]
    records = [Record(), *(Record(Status.DONE, model=model.to_json()) for model in models)]
    assert nearest_loan(days[0], days, records.__getitem__).lender == days[2].label
